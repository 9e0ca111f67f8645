import { isFresh, Lease, renewalTime, type Leased } from '../connection/lease.js';
import { now } from '../connection/timer.js';
import { Delivery, type DeliveryTerms, type Holder } from './delivery.js';
import { AckBatch } from './ack-batch.js';
import type { QueueTarget } from './target.js';

/** How `HeldDeliveries` communicates with the server. */
export interface Courier {
  /** Sends a command, which also renews the lease, and resolves when it has been answered. */
  sync(): Promise<void>;
  /**
   * Sends a renewal without waiting for a turn of the event loop. Returns false if the server
   * cannot be reached.
   */
  renewAtOnce(): boolean;
  problem(): unknown;
}

/**
 * The deliveries that one queue object holds, the lease that covers them all, and the outcomes that
 * have not been sent to the server yet.
 */
export class HeldDeliveries implements Holder, Leased {
  readonly target: QueueTarget;
  readonly maxAttempts: number;
  readonly #courier: Courier;
  /** The held deliveries, oldest first. */
  readonly #held = new Map<Delivery<unknown>, DeliveryTerms>();
  readonly #suspects = new Set<Delivery<unknown>>();
  readonly #reports: AckBatch[] = [];
  #lease: Lease<HeldDeliveries> | undefined;
  /** When we last sent a command that renews the lease. */
  #renewedAt = 0;

  constructor(target: QueueTarget, courier: Courier) {
    this.target = target;
    this.maxAttempts = target.maxAttempts;
    this.#courier = courier;
  }

  get problem(): unknown {
    return this.#courier.problem();
  }

  /**
   * Whether we hold any suspects: items that a consumer was holding when it died or lost its lease.
   * `verdictOn` in `script/take.lua` explains the values.
   */
  get suspicion(): 'last' | 'suspect' | 'sound' {
    for (const { attempt } of this.#suspects) if (attempt >= this.maxAttempts) return 'last';
    return this.#suspects.size > 0 ? 'suspect' : 'sound';
  }

  /** Whether some item has been held for a whole lease. */
  get isSlow(): boolean {
    const [oldest] = this.#held.values();
    return oldest !== undefined && now() - oldest.takenAt > this.target.lease;
  }

  /**
   * Call this when the server has answered a command that was sent at `sentAt`. Every command
   * renews the lease.
   */
  onRenewed(sentAt: number): void {
    this.#renewedAt = Math.max(this.#renewedAt, sentAt);
    this.#lease?.extend(sentAt);
  }

  /**
   * Makes sure that a lease covers the items from a command that was sent at `sentAt`. Returns
   * false if the reply came too late for the items to be used.
   */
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

  /**
   * Removes and returns the oldest batch of outcomes. If more batches remain, asks for another
   * command to carry them.
   */
  takeReport(): AckBatch | undefined {
    if (this.#reports.length > 1) void this.#courier.sync();
    return this.#reports.shift();
  }

  /** Stops renewing the lease if no delivery is held. */
  rest(): void {
    if (this.#held.size === 0) void this.#lease?.release();
  }

  /**
   * Marks every delivery as lost, because the server no longer reserves them for us. `problem` is
   * passed to `Lease.lose`.
   */
  loseAll(problem: string, error: unknown): void {
    this.#lease?.lose(problem);
    for (const report of this.#reports.splice(0)) report.reject(error);
  }

  // This can always return true. If the command finds the items gone, or fails permanently, it ends
  // the lease before this resolves.
  async renew(): Promise<boolean> {
    await this.#courier.sync();
    return true;
  }

  // There is nothing to remove here, because each delivery reports its own outcome.
  async leave(): Promise<boolean> {
    return true;
  }

  /**
   * Renews the lease now, if a renewal is due. Calls that block can resume one after another with
   * no turn of the event loop between them. No timer fires during that time, so the end of each
   * call is our only chance to renew.
   */
  #renewIfOverdue(): void {
    if (!this.#lease || now() < renewalTime(this.target.lease, this.#renewedAt)) return;
    this.#renewedAt = now();
    if (this.#courier.renewAtOnce()) for (const report of this.#reports) report.restartTimeout();
  }
}
