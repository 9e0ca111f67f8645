import { LeaseLostError, withCause } from '../errors.js';
import { now, Timer } from '../connection/timer.js';
import type { QueueTarget } from './target.js';

/**
 * The most items in one batch. Each item becomes an argument of a function call, and both
 * JavaScript and Lua limit how many arguments a call can have.
 */
const MAX_SIZE = 1000;

/**
 * The outcomes of several received items (acknowledged or given up), which are reported to the
 * server in one command.
 */
export class AckBatch {
  readonly acked: string[] = [];
  /**
   * The items that failed or were given back. Each has three strings here, which become arguments
   * of the command: what to do with the item, its id, and either its attempt count and delay, or
   * its error.
   */
  readonly givenUp: string[] = [];
  /**
   * Resolves when the server confirms the batch. Rejects if the server refuses the batch, or does
   * not confirm it within the length of a lease.
   */
  readonly confirmed: Promise<void>;
  /** Resolves when `confirmed` settles, whether it resolves or rejects. */
  readonly settled: Promise<void>;
  confirm!: () => void;
  reject!: (error: unknown) => void;
  /**
   * Restarts the time limit, so that the server has a whole lease from now to confirm the batch.
   */
  readonly restartTimeout: () => void;

  constructor({ label, lease }: QueueTarget, problem: () => unknown) {
    const timer = new Timer({ keepsAlive: true });
    this.restartTimeout = () =>
      timer.set(now() + lease, () => {
        const message = `The lease on ${label} ended before Redis confirmed the acknowledgement`;
        this.reject(withCause(new LeaseLostError(message), problem()));
      });
    this.restartTimeout();
    this.confirmed = new Promise((resolve, reject) => {
      this.confirm = resolve;
      this.reject = reject;
    });
    const stop = (): void => timer.clear();
    // This also handles the rejection, so an `ack()` that nobody awaits cannot cause an unhandled
    // rejection.
    this.settled = this.confirmed.then(stop, stop);
  }

  get isFull(): boolean {
    return this.acked.length + this.givenUp.length / 3 >= MAX_SIZE;
  }
}
