import { LeaseLostError, withCause } from '../errors.js';
import { now, Timer } from '../connection/timer.js';
import type { QueueTarget } from './target.js';

/** The most deliveries in a report. A call, in JavaScript or in Lua, takes only so many arguments. */
const MAX_SIZE = 1000;

/** What has become of some deliveries. One command tells the server of them all. */
export class AckBatch {
  readonly acked: string[] = [];
  /** Three arguments of `take` for each of the others. */
  readonly givenUp: string[] = [];
  /** Rejects if the server refuses the report, or has not confirmed it within a lease. */
  readonly confirmed: Promise<void>;
  /** Resolves whichever way that ends. */
  readonly settled: Promise<void>;
  confirm!: () => void;
  reject!: (error: unknown) => void;
  /** Gives the server a whole lease to confirm, counted from now. */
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
    // This also makes an `ack()` that nobody awaits safe.
    this.settled = this.confirmed.then(stop, stop);
  }

  get isFull(): boolean {
    return this.acked.length + this.givenUp.length / 3 >= MAX_SIZE;
  }
}
