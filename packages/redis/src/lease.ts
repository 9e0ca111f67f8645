// The server counts a lease from when a command arrives; this side counts from before it was sent,
// and stops a tenth short for clock drift and late timers. So this side always gives up first.

import type { Claim } from './claim.js';
import { LeaseLostError } from './errors.js';
import { now, Timer } from './timer.js';

const TRUSTED_SHARE = 0.9;

/** Makes each way of asking `signal` call `refresh` first. */
function refreshOnRead(signal: AbortSignal, refresh: () => unknown): void {
  for (const key of ['aborted', 'reason', 'throwIfAborted']) {
    Object.defineProperty(signal, key, {
      configurable: true,
      get(): unknown {
        refresh();
        return Reflect.get(AbortSignal.prototype, key, signal);
      },
    });
  }
}

/** A granted claim. It renews itself until it is released or lost. */
export class Lease {
  readonly claim: Claim;
  readonly fence: number;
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

  constructor(claim: Claim, fence: number, confirmedAt: number) {
    this.claim = claim;
    this.fence = fence;
    this.#confirmedAt = confirmedAt;
    this.#timer.set(claim.renewalTime(confirmedAt), () => this.#renew());
  }

  /** Made on demand, since most holds never look at it. */
  get signal(): AbortSignal {
    if (!this.#controller) {
      this.#controller = new AbortController();
      if (this.loss) this.#controller.abort(this.loss);
      refreshOnRead(this.#controller.signal, () => this.check());
    }
    return this.#controller.signal;
  }

  /** Whether it is still held. It reads the clock: after a freeze, user code can run before a timer. */
  check(): boolean {
    if (!this.#hasEnded && now() >= this.#deadline) this.#expire();
    return !this.#hasEnded;
  }

  /** Ends the hold because the server no longer has it. */
  loseAsGone(): void {
    this.#lose('is gone from the server');
  }

  /** Resolves once the server has answered, the command has failed or the lease is over anyway. */
  release(): Promise<void> {
    if (!this.check()) return Promise.resolve();
    this.#end();
    // Sent first, so that the server works while the rest is set up.
    const left = this.claim.leave();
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

  /** Ends this lease, and goes on with the same claim as a reader. */
  downgrade(): Lease {
    this.#end();
    this.claim.mode = 'shared';
    const reader = new Lease(this.claim, this.fence, this.#confirmedAt);
    reader.#renew();
    return reader;
  }

  get #deadline(): number {
    return this.#confirmedAt + this.claim.target.lease * TRUSTED_SHARE;
  }

  #renew(): void {
    if (!this.check()) return;
    const sentAt = now();
    this.#timer.set(this.#deadline, () => this.#expire());
    this.claim.renew().then(
      ([status, fence]) => {
        if (!this.check()) return;
        if (status !== 'held' || Number(fence) !== this.fence) return this.loseAsGone();
        this.#confirmedAt = sentAt;
        this.#renewalError = undefined;
        this.#timer.set(this.claim.renewalTime(sentAt), () => this.#renew());
      },
      (error) => {
        if (!this.check()) return;
        this.#renewalError = error;
        const retryTime = this.claim.retryTime();
        if (retryTime < this.#deadline) this.#timer.set(retryTime, () => this.#renew());
      },
    );
  }

  #expire(): void {
    this.#lose(`could not be renewed within its ${this.claim.target.lease} ms`);
  }

  #lose(problem: string): void {
    if (this.#hasEnded) return;
    // Ended first: abort listeners may read the signal or release the guard.
    this.#hasEnded = true;
    this.#report(problem);
    this.#end();
    void this.claim.leave();
  }

  #report(problem: string): void {
    const cause = this.#renewalError;
    const message = `The lease on ${this.claim.target.label} ${problem}`;
    this.loss = new LeaseLostError(message, cause === undefined ? undefined : { cause });
    this.#controller?.abort(this.loss);
  }

  #end(): void {
    this.#hasEnded = true;
    this.#timer.clear();
    this.onEnd?.();
  }
}
