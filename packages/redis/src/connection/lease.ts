// The server counts a lease from when a command arrives; this side counts from before it was sent,
// and stops a tenth short for clock drift and late timers. So this side always gives up first.

import { LeaseLostError } from '../errors.js';
import { now, Timer } from './timer.js';

const TRUSTED_SHARE = 0.9;
const FRESH_SHARE = 2 / 3;

/** An entry on the server that ends unless it is renewed. */
export interface Leased {
  /** For how many ms it outlives a renewal, and how errors name it. */
  readonly target: { readonly lease: number; readonly label: string };
  /** Why its commands are not getting through, if that is known. */
  readonly problem: unknown;
  /** Gives false if the entry is gone, and rejects if that is not known. It never makes one. */
  renew(): Promise<boolean>;
  /**
   * Removes the entry, whatever has become of it. It never rejects.
   * @returns False if the server is known to have had no such entry.
   */
  leave(): Promise<boolean>;
}

/** When to renew, given when the last confirmed command was sent. */
export function renewalTime(lease: number, confirmedAt: number): number {
  return confirmedAt + lease / 3;
}

/** When to try again after a command has just failed. */
export function retryTime(lease: number): number {
  return now() + Math.min(lease / 10, 250);
}

/** Whether a grant is recent enough to be used. An older one must be confirmed again first. */
export function isFresh(lease: number, confirmedAt: number): boolean {
  return now() - confirmedAt <= lease * FRESH_SHARE;
}

/** The controller of a signal that tells of a loss. Each way of reading it calls `check` first. */
export function lossController(loss: unknown, check: () => unknown): AbortController {
  const controller = new AbortController();
  const { signal } = controller;
  if (loss) controller.abort(loss);
  for (const key of ['aborted', 'reason', 'throwIfAborted']) {
    Object.defineProperty(signal, key, {
      configurable: true,
      get(): unknown {
        check();
        return Reflect.get(AbortSignal.prototype, key, signal);
      },
    });
  }
  return controller;
}

/** Renews an entry until it is released or lost. */
export class Lease<Entry extends Leased> {
  readonly entry: Entry;
  /** Why the lease was lost, if it was. */
  loss: LeaseLostError | undefined;
  /** Called when the hold ends, before the server is told. */
  onEnd: (() => void) | undefined;
  readonly #timer = new Timer({ keepsAlive: false });
  /** When the last command that the server confirmed was sent. */
  #confirmedAt: number;
  #hasEnded = false;
  #controller: AbortController | undefined;
  #renewalError: unknown;

  constructor(entry: Entry, confirmedAt: number) {
    this.entry = entry;
    this.#confirmedAt = confirmedAt;
    this.#timer.set(renewalTime(entry.target.lease, confirmedAt), () => this.#renew());
  }

  /** Made on demand, since most holds never look at it. */
  get signal(): AbortSignal {
    return (this.#controller ??= lossController(this.loss, () => this.check())).signal;
  }

  /** Whether it is still held. It reads the clock: after a freeze, user code can run before a timer. */
  check(): boolean {
    if (!this.#hasEnded && now() >= this.#deadline) this.#expire();
    return !this.#hasEnded;
  }

  /** Counts from `sentAt`, when a command was sent whose reply says that the entry was renewed. */
  extend(sentAt: number): void {
    if (this.#hasEnded) return;
    this.#confirmedAt = Math.max(this.#confirmedAt, sentAt);
    this.#renewalError = undefined;
    this.#timer.set(renewalTime(this.entry.target.lease, this.#confirmedAt), () => this.#renew());
  }

  /** Ends the hold because the server no longer has it. */
  loseAsGone(): void {
    this.lose('is gone from the server');
  }

  /** Ends the hold. `problem` finishes a sentence that begins with the lease. */
  lose(problem: string): void {
    if (this.#hasEnded) return;
    // Ended first: abort listeners may read the signal or release the guard.
    this.#hasEnded = true;
    this.#report(problem);
    this.#end();
    void this.entry.leave();
  }

  /** Resolves once the server has answered, the command has failed or the lease is over anyway. */
  release(): Promise<void> {
    if (!this.check()) return Promise.resolve();
    this.#end();
    // Sent first, so that the server works while the rest is set up.
    const left = this.entry.leave();
    return new Promise((resolve) => {
      this.#timer.set(this.#deadline, resolve);
      void left.then((wasThere) => {
        this.#timer.clear();
        // Past the deadline, it may simply have expired while the release was on its way.
        if (!wasThere && now() < this.#deadline) this.#report('was gone before its release');
        resolve();
      });
    });
  }

  /** Ends this lease, and goes on with the same entry under a new one, which renews at once. */
  handOver(): Lease<Entry> {
    this.#end();
    const next = new Lease(this.entry, this.#confirmedAt);
    next.#renew();
    return next;
  }

  get #deadline(): number {
    return this.#confirmedAt + this.entry.target.lease * TRUSTED_SHARE;
  }

  #renew(): void {
    if (!this.check()) return;
    const sentAt = now();
    this.#timer.set(this.#deadline, () => this.#expire());
    this.entry.renew().then(
      (isHeld) => {
        if (!this.check()) return;
        if (!isHeld) return this.loseAsGone();
        this.extend(sentAt);
      },
      (error) => {
        if (!this.check()) return;
        this.#renewalError = error;
        const time = retryTime(this.entry.target.lease);
        if (time < this.#deadline) this.#timer.set(time, () => this.#renew());
      },
    );
  }

  #expire(): void {
    this.lose(`could not be renewed within its ${this.entry.target.lease} ms`);
  }

  #report(problem: string): void {
    const cause = this.#renewalError ?? this.entry.problem;
    const message = `The lease on ${this.entry.target.label} ${problem}`;
    this.loss = new LeaseLostError(message, cause === undefined ? undefined : { cause });
    this.#controller?.abort(this.loss);
  }

  #end(): void {
    this.#hasEnded = true;
    this.#timer.clear();
    this.onEnd?.();
  }
}
