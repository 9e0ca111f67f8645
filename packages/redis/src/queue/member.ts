// A member has one command out at a time. All that is asked of it meanwhile, or in one turn of the
// event loop, goes into the next. So nothing that a client resends or redirects can change the order.

import { setImmediate } from 'node:timers';
import type { Command } from '../connection/command.js';
import type { Item } from '../drivers/driver.js';
import type { Recipient } from '../connection/inbox.js';
import { renewalTime, retryTime } from '../connection/lease.js';
import { now, Timer, waitUntil } from '../connection/timer.js';
import { checkBound, type Answer, type QueueTarget } from './target.js';

/** For how many ms a cancelled wait gives the server to say what became of it. */
export const GRACE = 500;

/** What is known of a request, over all the times that it is sent. */
export interface Trail {
  /** When it was first sent. Until then it has done nothing. */
  sentAt?: number | undefined;
  /** Whether a copy other than the one that was answered may have run, or still may. */
  hasStrayCopy?: boolean;
}

/** One side of a queue object, as the server knows it: an id, and a place in a line while it waits. */
export abstract class QueueMember implements Recipient {
  protected readonly target: QueueTarget;
  protected id: string;
  protected hasPlace: boolean = false;
  /** The command that is out. */
  protected command: Command | undefined;
  readonly #renewal = new Timer({ keepsAlive: true });
  #current: Promise<void> | undefined;
  #next: Promise<void> | undefined;
  /** Why the last command failed, if it did. */
  #error: unknown;
  /** Why the replicas have not confirmed the last write, until they confirm one. */
  #replicationError: unknown;
  #isReplicating = false;

  constructor(target: QueueTarget) {
    this.target = target;
    this.id = target.link.newId();
  }

  /** Why its commands are not getting through, if that is known. */
  get problem(): unknown {
    const { link, route } = this.target;
    return this.#error ?? link.problemOf(route, this.command) ?? this.#replicationError;
  }

  /** The `cause` for a wait that times out. */
  protected get timeoutCause(): unknown {
    const { problem } = this;
    if (problem !== undefined || !this.#isReplicating) return problem;
    return new Error('The replicas have not confirmed the write');
  }

  ask(): void {
    void this.sync();
  }

  onPush(_words: string[]): void {
    this.ask();
  }

  /** Waits a moment for the server to hear of a change, since the client may be closed next. */
  async flush(): Promise<void> {
    const heard = this.sync();
    if (this.problem === undefined) await waitUntil(now() + GRACE, heard);
  }

  /** Tells the server what there is to tell, if anything, and acts on its answer. It never rejects. */
  protected abstract exchange(): Promise<void>;

  /** Resolves at the end of an exchange that begins after this call. */
  protected sync(): Promise<void> {
    return (this.#next ??= new Promise((resolve) => {
      const begin = (): void => {
        // First, since the exchange may itself ask for another, which must wait for its end.
        this.#current = this.#next;
        this.#next = undefined;
        // A settled promise would keep the `AsyncLocalStorage` store of the request that made it.
        resolve(this.exchange().finally(() => (this.#current = undefined)));
      };
      void Promise.resolve(this.#current).then(() => setImmediate(begin));
    }));
  }

  /** Gives no answer if the command was withdrawn, or failed and is worth sending again by now. */
  protected async send(words: string, items: Item[], trail: Trail): Promise<Answer | undefined> {
    const { link, route, lease } = this.target;
    this.#renewal.clear();
    // A push can overtake the reply.
    link.inbox.add(this.id, this);
    const madeAt = now();
    const command = (this.command = link.send(route, words, items));
    try {
      const reply = await command.reply.finally(() => {
        this.command = undefined;
        trail.sentAt ??= command.sentAt;
      });
      checkBound(this.target, reply);
      const [status, patience, ...rest] = reply;
      trail.hasStrayCopy ||= command.mayBeRepeat;
      this.#error = undefined;
      if (patience === '-1') this.leaveLine();
      else this.#standInLine(Number(patience), madeAt);
      return { status: status!, words: rest, items: command.replyItems! };
    } catch (error) {
      trail.hasStrayCopy ||= command.sentAt !== undefined;
      if (error === undefined) return undefined;
      this.#error = error;
      if (!link.isPassing(error)) throw error;
      await waitUntil(retryTime(lease));
      return undefined;
    }
  }

  /**
   * Whether the replicas have all that this member's command `serial` wrote. The command must have left
   * a receipt. If they have not confirmed it, this resolves when it is time to send the command again.
   */
  protected async isReplicated(serial: number): Promise<boolean> {
    const { link, route, lease, replicas } = this.target;
    if (replicas === 0) return true;
    this.#isReplicating = true;
    try {
      const words = `confirm ${this.id} any ${serial}`;
      const [status] = await link.replicate(route, words, replicas, Math.ceil(lease / 3));
      if (status !== 'ok') throw new Error('The write did not reach the current master');
      this.#replicationError = undefined;
      return true;
    } catch (error) {
      if (!link.isPassing(error)) throw error;
      this.#replicationError = error;
      await waitUntil(retryTime(lease));
      return false;
    } finally {
      this.#isReplicating = false;
    }
  }

  /** Stops listening and renewing. A place that the server still has ends with its lease. */
  protected leaveLine(): void {
    const { link, route } = this.target;
    this.hasPlace = false;
    link.inbox.delete(this.id);
    link.expiryPoller.delete(route, this);
  }

  #standInLine(patience: number, confirmedAt: number): void {
    const { link, route, lease } = this.target;
    this.hasPlace = true;
    link.inbox.listen(route, lease);
    link.expiryPoller.add(route, this, now() + patience + 2);
    // A renewal also finds a turn whose push was missed.
    this.#renewal.set(renewalTime(lease, confirmedAt), () => this.ask());
  }
}
