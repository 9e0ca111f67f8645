import { InvalidStateError } from '@asyncex/core';
import type { Item } from '../drivers/driver.js';
import type { Route } from './route.js';

/** The words of a reply, without its echo. */
export function wordsOf(reply: unknown, echo: string): string[] {
  // A client can be set to return buffers.
  const text = String(reply);
  // A client pairs replies with commands by order alone, and can lose count when it reconnects.
  if (!text.startsWith(echo)) {
    throw new InvalidStateError('The Redis client returned the reply to another command');
  }
  return text.slice(echo.length).split(' ');
}

/** One call of a script, from when it is made until it is answered, fails or is withdrawn. */
export class Command {
  readonly route: Route;
  readonly echo: string;
  readonly line: string;
  /** Arguments after the line. With them, even none, the reply is a list: a line, then `replyItems`. */
  readonly items: Item[] | undefined;
  readonly reply: Promise<string[]>;
  replyItems: Buffer[] | undefined;
  #resolve!: (words: string[]) => void;
  reject!: (error: unknown) => void;
  /** When it was first given to a client that was connected. Until then it has done nothing. */
  sentAt: number | undefined;
  /** The socket that it was then sent on. */
  socket: object | undefined;
  /** Whether the client may have resent it, so that the reply may be that to a second run. */
  mayBeRepeat = false;
  /** Where its last sending comes among all those of its link. */
  transmission = 0;
  /** How many times the server has not known the script. */
  misses = 0;
  /** The commands that it is held back with, while it is. */
  heldIn: Set<Command> | undefined;
  /** If it is still held back at this time, it is withdrawn. */
  expiry = Infinity;
  isWithdrawn = false;

  constructor(route: Route, echo: string, words: string, items?: Item[]) {
    this.route = route;
    this.items = items;
    this.echo = echo;
    this.line = echo + words;
    this.reply = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.reject = reject;
    });
  }

  get isHeld(): boolean {
    return this.heldIn?.has(this) ?? false;
  }

  /** Throws if `reply` is not to this command. */
  answer(reply: unknown): void {
    const isList = this.items && Array.isArray(reply);
    if (isList) this.replyItems = reply.slice(1);
    this.#resolve(wordsOf(isList ? reply[0] : reply, this.echo));
  }

  /** It will not be sent from now on. If it was being held back, it rejects and this gives true. */
  withdraw(): boolean {
    this.isWithdrawn = true;
    if (!this.heldIn?.delete(this)) return false;
    this.reject(undefined);
    return true;
  }
}
