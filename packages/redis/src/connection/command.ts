import type { AsyncResource } from 'node:async_hooks';
import { InvalidStateError } from '@asyncex/core';
import type { Item } from '../drivers/driver.js';
import type { ServerNeeds } from '../options.js';
import type { Master } from '../servers/master.js';
import type { Route } from './route.js';

/** The reason with which a command rejects if we withdrew it while it was waiting to be sent. */
export const UNSENT: unique symbol = /* @__PURE__ */ Symbol('unsent');

/**
 * Splits a reply into words. Every command starts with a unique string, called its echo, which the
 * script repeats at the start of the reply. This checks the echo and removes it.
 */
export function wordsOf(reply: unknown, echo: string): string[] {
  // The user may have configured the client to return buffers.
  const text = String(reply);
  // A client matches replies to commands only by their order, and can get out of step when it
  // reconnects.
  if (!text.startsWith(echo)) {
    throw new InvalidStateError('The Redis client returned the reply to another command');
  }
  return text.slice(echo.length).split(' ');
}

/**
 * One call of a Lua script, from when it is created until it is answered, fails or is withdrawn.
 */
export class Command {
  readonly route: Route;
  readonly echo: string;
  line: string;
  /**
   * Extra arguments, which may be binary. If `items` is set, even to an empty array, the script
   * replies with a list: a line of words, followed by the values that go into `replyItems`.
   */
  readonly items: Item[] | undefined;
  /** If set, the command fails unless the server meets these needs. */
  readonly needs: ServerNeeds | undefined;
  readonly reply: Promise<string[]>;
  replyItems: Buffer[] | undefined;
  #resolve!: (words: string[]) => void;
  reject!: (error: unknown) => void;
  /**
   * When the command was first given to a connected client. While this is undefined, the command
   * cannot have had any effect.
   */
  sentAt: number | undefined;
  /** The socket that the command was first sent on. */
  socket: object | undefined;
  /** The server that the command was last sent to. */
  master: Master | undefined;
  /**
   * How many reasons we have to think that a late answer is slow rather than lost: one if the command
   * or its reply is large, and one for each connection on which we have given up waiting for it.
   */
  slowness = 0;
  /** Called if a copy of the command has run on a connection that we had given up. */
  onLateCopy: (() => void) | undefined;
  /**
   * Whether the client may have resent the command, in which case the script may have run twice.
   */
  mayBeRepeat = false;
  /**
   * The sequence number of this command's latest send. All the commands that go through one client
   * are numbered from the same counter.
   */
  transmission = 0;
  /** How many times the server has answered `NOSCRIPT` to this command. */
  misses = 0;
  /** The set of unsent commands that this command last waited in. It may have left since. */
  heldIn: Set<Command> | undefined;
  /** While the command waits to be sent, the async context of the code that made it. */
  scope: AsyncResource | undefined;
  /** The deadline for sending. A command that is still unsent by then is rejected and dropped. */
  expiry = Infinity;
  isWithdrawn = false;

  constructor(route: Route, echo: string, words: string, items?: Item[], needs?: ServerNeeds) {
    this.route = route;
    this.needs = needs;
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

  /** Resolves the command with `reply`. Throws if the reply belongs to another command. */
  answer(reply: unknown): void {
    const isList = this.items && Array.isArray(reply);
    if (isList) this.replyItems = reply.slice(1);
    this.#resolve(wordsOf(isList ? reply[0] : reply, this.echo));
  }

  /**
   * Call this before sending the command on another connection, while a copy may still be on its way
   * through the first. The script is told of that copy, and we no longer wait for its reply.
   */
  abandonCopy(): void {
    this.transmission = 0;
    this.slowness++;
    if (!this.line.startsWith('+')) this.line = `+${this.line}`;
  }

  /**
   * Makes sure that the command is not sent from now on. If the command was still waiting to be
   * sent, this rejects it with `UNSENT` and returns true.
   */
  withdraw(): boolean {
    this.isWithdrawn = true;
    if (!this.heldIn?.delete(this)) return false;
    this.reject(UNSENT);
    return true;
  }
}
