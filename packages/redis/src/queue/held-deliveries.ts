import { isFresh, Lease, type Leased } from '../connection/lease.js';
import { Delivery, type Holder } from './delivery.js';
import { AckBatch } from './ack-batch.js';
import type { QueueTarget } from './target.js';

/** How the held deliveries reach the server. */
export interface Courier {
  /** Resolves after a command that was made after this call, and so has renewed the lease. */
  sync(): Promise<void>;
  problem(): unknown;
}

/** The deliveries that one queue object holds, their lease, and what it has yet to report of them. */
export class HeldDeliveries implements Holder, Leased {
  readonly target: QueueTarget;
  readonly maxAttempts: number;
  readonly #courier: Courier;
  readonly #held = new Set<Delivery<unknown>>();
  readonly #reports: AckBatch[] = [];
  #lease: Lease<HeldDeliveries> | undefined;

  constructor(target: QueueTarget, courier: Courier) {
    this.target = target;
    this.maxAttempts = target.maxAttempts;
    this.#courier = courier;
  }

  get problem(): unknown {
    return this.#courier.problem();
  }

  /** Whether items from a command sent at `sentAt` have enough lease left to be handed out. */
  cover(sentAt: number): boolean {
    if (this.#lease?.check()) return true;
    if (!isFresh(this.target.lease, sentAt)) return false;
    const lease = (this.#lease = new Lease<HeldDeliveries>(this, sentAt));
    lease.onEnd = () => {
      this.#lease = undefined;
      for (const delivery of this.#held) delivery.lose(lease.loss!);
    };
    return true;
  }

  hold<T>(entry: string, attempt: number, value: T): Delivery<T> {
    const delivery = new Delivery(this, entry, attempt, value);
    this.#held.add(delivery);
    return delivery;
  }

  check(): void {
    this.#lease?.check();
  }

  release(delivery: Delivery<unknown>): AckBatch {
    this.#held.delete(delivery);
    const last = this.#reports.at(-1);
    if (last && !last.isFull) return last;
    const report = new AckBatch(this.target, this.#courier.problem);
    this.#reports.push(report);
    void this.#courier.sync();
    return report;
  }

  /** Gives the oldest report, and asks for another command if there are more. */
  takeReport(): AckBatch | undefined {
    if (this.#reports.length > 1) void this.#courier.sync();
    return this.#reports.shift();
  }

  /** Stops renewing if nothing is held. */
  rest(): void {
    if (this.#held.size === 0) void this.#lease?.release();
  }

  /** The server has, or will have, none of them any longer. `problem` is as `Lease.lose` takes it. */
  loseAll(problem: string, error: unknown): void {
    this.#lease?.lose(problem);
    for (const report of this.#reports.splice(0)) report.reject(error);
  }

  // A command that finds the items gone, or fails for good, ends the lease before this resolves.
  async renew(): Promise<boolean> {
    await this.#courier.sync();
    return true;
  }

  // Each delivery reports its own end.
  async leave(): Promise<boolean> {
    return true;
  }
}
