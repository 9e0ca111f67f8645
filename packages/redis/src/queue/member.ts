// The base class of a queue's producers and consumers, which the Lua script calls members.
//
// A member has only one command in flight at a time. Everything that is requested in the meantime,
// or within one turn of the event loop, goes into its next command. So even if the Redis client
// resends or redirects a command, the server sees the requests in their original order.

import { setImmediate } from 'node:timers';
import type { Command } from '../connection/command.js';
import type { Item } from '../drivers/driver.js';
import type { Recipient } from '../connection/inbox.js';
import { renewalTime } from '../connection/lease.js';
import { retryTime } from '../connection/retry.js';
import { now, Timer, waitUntil } from '../connection/timer.js';
import { checkBound, type Answer, type QueueTarget } from './target.js';

/**
 * After a wait is cancelled, how many ms we give the server to say whether the wait's command took
 * effect.
 */
export const GRACE = 500;

/** What we know about one request, across all the times that it is sent. */
export interface Trail {
  /** When the request was first sent. While this is undefined, it cannot have had any effect. */
  sentAt?: number | undefined;
  /**
   * Whether the request was sent more than once, or failed after it was sent. If so, a copy whose
   * reply we never saw may have run on the server, or may still run.
   */
  hasStrayCopy?: boolean;
}

/**
 * A producer or consumer, as the server knows it. It has an id and, while it waits, a place in the
 * server's waiting line.
 */
export abstract class QueueMember implements Recipient {
  protected readonly target: QueueTarget;
  protected id: string;
  protected hasPlace: boolean = false;
  /** The command that is in flight. */
  protected command: Command | undefined;
  readonly #renewal = new Timer({ keepsAlive: true });
  #current: Promise<void> | undefined;
  #next: Promise<void> | undefined;
  /** Why the last command failed, if it did. */
  #error: unknown;
  /** Why the replicas did not confirm the last write. It is cleared when they confirm one. */
  #replicationError: unknown;
  #isReplicating = false;

  constructor(target: QueueTarget) {
    this.target = target;
    this.id = target.link.newId();
  }

  /** Why this member's commands are not getting through, if that is known. */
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

  /**
   * Sends any pending changes, and waits briefly for the answer, because the user may close the
   * client next.
   */
  async flush(): Promise<void> {
    const heard = this.sync();
    if (this.problem === undefined) await waitUntil(now() + GRACE, heard);
  }

  /** Sends one command, if there is anything to send, and acts on the answer. It never rejects. */
  protected abstract exchange(): Promise<void>;

  /** Schedules an exchange with the server, and resolves when that exchange has ended. */
  protected sync(): Promise<void> {
    return (this.#next ??= new Promise((resolve) => {
      const begin = (): void => {
        // Update `#current` and `#next` before starting, because `exchange` may itself call `sync`,
        // and the exchange which that call schedules must wait for this one.
        this.#current = this.#next;
        this.#next = undefined;
        // Drop the promise once it settles, because it would keep the caller's `AsyncLocalStorage`
        // store in memory.
        resolve(this.exchange().finally(() => (this.#current = undefined)));
      };
      void Promise.resolve(this.#current).then(() => setImmediate(begin));
    }));
  }

  /**
   * Sends a command and returns its answer. Returns `undefined` if we dropped the command before it
   * was sent. If the command fails with an error that may go away, this waits until it is time to
   * retry, and then also returns `undefined`.
   */
  protected async send(words: string, items: Item[], trail: Trail): Promise<Answer | undefined> {
    const { link, route, lease } = this.target;
    this.#renewal.clear();
    // Start listening before we send, because a wake-up message from the server can arrive before
    // the reply.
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
   * Resolves with whether the replicas have confirmed everything that our command with the number
   * `serial` wrote. That command must have made the server store its number (in a receipt). If the
   * result is false, this resolves only when it is time to send the command again.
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

  /**
   * Stops listening for the server's wake-up messages. If the server still has our place in its
   * waiting line, that place expires, because we stop renewing its lease.
   */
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
    // Renew our place in line before its lease ends. The reply also tells us whether our turn has
    // come, in case we missed the server's wake-up message.
    this.#renewal.set(renewalTime(lease, confirmedAt), () => this.ask());
  }
}
