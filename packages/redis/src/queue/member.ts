// The server calls each producer and each consumer of a queue a member. This is their base class.
//
// A member has only one command in flight at a time. Everything that is requested in the meantime,
// or within one turn of the event loop, goes into its next command. So even if the client resends
// or redirects a command, the order cannot change.

import { setImmediate } from 'node:timers';
import type { Command } from '../connection/command.js';
import type { Item } from '../drivers/driver.js';
import type { Recipient } from '../connection/inbox.js';
import { renewalTime, retryTime } from '../connection/lease.js';
import { now, Timer, waitUntil } from '../connection/timer.js';
import { checkBound, type Answer, type QueueTarget } from './target.js';

/** For how many ms a cancelled wait waits for the server to say whether its command took effect. */
export const GRACE = 500;

/** What we know about one request, across all the times that it is sent. */
export interface Trail {
  /** When the request was first sent. Until then, it cannot have had any effect. */
  sentAt?: number | undefined;
  /**
   * Whether a duplicate of the request, other than the one that was answered, may have run or may
   * still run.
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
        // Update these first, because the exchange may itself call `sync`, and that next exchange
        // must wait for this one.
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
   * Sends a command and returns its answer. Returns `undefined` if the command was withdrawn, or if
   * it failed and it is now time to retry.
   */
  protected async send(words: string, items: Item[], trail: Trail): Promise<Answer | undefined> {
    const { link, route, lease } = this.target;
    this.#renewal.clear();
    // Register first, because a published message can arrive before the reply.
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
   * Whether the replicas have confirmed everything that this member's command number `serial`
   * wrote. That command must have stored a receipt on the server. If the answer is false, this
   * resolves only when it is time to send the command again.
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
   * Stops listening for messages and stops renewing. If the server still has our place in line, it
   * expires with its lease.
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
    // The renewal also tells us if our turn has come, in case we missed the published message.
    this.#renewal.set(renewalTime(lease, confirmedAt), () => this.ask());
  }
}
