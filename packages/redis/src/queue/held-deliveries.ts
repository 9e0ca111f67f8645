import { isFresh, Lease, renewalTime, type Leased } from '../connection/lease.js';
import { now } from '../connection/timer.js';
import { Delivery, type DeliveryTerms, type Holder } from './delivery.js';
import { AckBatch } from './ack-batch.js';
import type { QueueTarget } from './target.js';

/** How the held deliveries reach the server. */
export interface Courier {
  /** Resolves after a command that was made after this call, and so has renewed the lease. */
  sync(): Promise<void>;
  /** Renews the lease without waiting for the event loop. Returns false if the server is out of reach. */
  renewAtOnce(): boolean;
  problem(): unknown;
}

/** The deliveries that one queue object holds, their lease, and what it has yet to report of them. */
export class HeldDeliveries implements Holder, Leased {
  readonly target: QueueTarget;
  readonly maxAttempts: number;
  readonly #courier: Courier;
  /** Oldest first. */
  readonly #held = new Map<Delivery<unknown>, DeliveryTerms>();
  readonly #suspects = new Set<Delivery<unknown>>();
  readonly #reports: AckBatch[] = [];
  #lease: Lease<HeldDeliveries> | undefined;
  /** When the server was last sent something that renews the lease. */
  #renewedAt = 0;

  constructor(target: QueueTarget, courier: Courier) {
    this.target = target;
    this.maxAttempts = target.maxAttempts;
    this.#courier = courier;
  }

  get problem(): unknown {
    return this.#courier.problem();
  }

  /** Which suspects are held. `verdictOn` in `script/take.lua` explains the words. */
  get suspicion(): 'last' | 'suspect' | 'sound' {
    for (const { attempt } of this.#suspects) if (attempt >= this.maxAttempts) return 'last';
    return this.#suspects.size > 0 ? 'suspect' : 'sound';
  }

  /** Whether some item has been held for a whole lease. */
  get isSlow(): boolean {
    const [oldest] = this.#held.values();
    return oldest !== undefined && now() - oldest.takenAt > this.target.lease;
  }

  /** The server has answered a command that was sent at `sentAt`, and every command renews the lease. */
  onRenewed(sentAt: number): void {
    this.#renewedAt = Math.max(this.#renewedAt, sentAt);
    this.#lease?.extend(sentAt);
  }

  /** Whether items from a command sent at `sentAt` have enough lease left to be handed out. */
  cover(sentAt: number): boolean {
    if (this.#lease?.check()) return true;
    if (!isFresh(this.target.lease, sentAt)) return false;
    const lease = (this.#lease = new Lease<HeldDeliveries>(this, sentAt));
    lease.onEnd = () => {
      this.#lease = undefined;
      for (const delivery of this.#held.keys()) delivery.lose(lease.loss!);
    };
    return true;
  }

  hold<T>(terms: DeliveryTerms, value: T): Delivery<T> {
    const delivery = new Delivery(this, terms, value);
    this.#held.set(delivery, terms);
    if (terms.isSuspect) this.#suspects.add(delivery);
    return delivery;
  }

  check(): void {
    this.#lease?.check();
  }

  release(delivery: Delivery<unknown>): AckBatch {
    this.#held.delete(delivery);
    this.#suspects.delete(delivery);
    this.#renewIfOverdue();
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

  /**
   * Calls that block can resume one after another, with no turn of the event loop between them. No timer
   * fires during such a run, so the end of each call is the only chance to renew the lease.
   */
  #renewIfOverdue(): void {
    if (!this.#lease || now() < renewalTime(this.target.lease, this.#renewedAt)) return;
    this.#renewedAt = now();
    if (this.#courier.renewAtOnce()) for (const report of this.#reports) report.restartTimeout();
  }
}
