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
 * The items that one queue object has received and not finished, and the lease that covers them
 * all. It also keeps the outcomes of finished items until they are sent to the server.
 */
export class HeldDeliveries implements Holder, Leased {
  readonly target: QueueTarget;
  readonly #courier: Courier;
  /** The items that we have received and not finished, oldest first. */
  readonly #held = new Map<Delivery<unknown>, DeliveryTerms>();
  readonly #suspects = new Set<Delivery<unknown>>();
  readonly #reports: AckBatch[] = [];
  #lease: Lease<HeldDeliveries> | undefined;
  /** When we last sent a command that renews the lease. */
  #renewedAt = 0;

  constructor(target: QueueTarget, courier: Courier) {
    this.target = target;
    this.#courier = courier;
  }

  get problem(): unknown {
    return this.#courier.problem();
  }

  /**
   * Whether we hold any suspects: items that an earlier consumer was holding when it died or lost
   * its lease. The value is 'last' if a suspect is on its last attempt, 'suspect' if all the
   * suspects have attempts left, and 'sound' if we hold none.
   */
  get suspicion(): 'last' | 'suspect' | 'sound' {
    for (const { attempt } of this.#suspects) if (attempt >= this.target.maxAttempts) return 'last';
    return this.#suspects.size > 0 ? 'suspect' : 'sound';
  }

  /** When we will have held some item for the length of a lease, and so count as slow. */
  get slowAt(): number {
    const [oldest] = this.#held.values();
    return (oldest?.takenAt ?? Infinity) + this.target.lease;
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
   * Makes sure that we are renewing a lease for the items that have just arrived. `sentAt` is when
   * we sent the command that took them. Returns false if the reply came so late that too little of
   * the lease remains to use the items.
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
   * Removes and returns the oldest batch of acknowledged and given-up items. If more batches
   * remain, this schedules another command to carry them to the server.
   */
  takeReport(): AckBatch | undefined {
    if (this.#reports.length > 1) void this.#courier.sync();
    return this.#reports.shift();
  }

  /** Stops renewing the lease if we hold no items. */
  rest(): void {
    if (this.#held.size === 0) void this.#lease?.release();
  }

  /**
   * Marks every held item as lost, because the server has stopped reserving the items for us, and
   * rejects the unsent acknowledgements with `error`. `problem` completes the message "The lease on
   * NAME …".
   */
  loseAll(problem: string, error: unknown): void {
    this.#lease?.lose(problem);
    for (const report of this.#reports.splice(0)) report.reject(error);
  }

  // Returning false would mean that the lease is gone, but that is never needed here. If the
  // command finds the items gone, or fails permanently, `loseAll` has ended the lease before `sync`
  // resolves.
  async renew(): Promise<boolean> {
    await this.#courier.sync();
    return true;
  }

  // When the lease ends there is nothing to remove from the server, because each item is
  // acknowledged or given up separately.
  async leave(): Promise<boolean> {
    return true;
  }

  /**
   * Renews the lease now, if a renewal is due. This runs whenever the user's code finishes an item.
   * If that code blocks for one item after another, with no turn of the event loop in between, no
   * timer can fire. The end of each item is then our only chance to renew.
   */
  #renewIfOverdue(): void {
    if (!this.#lease || now() < renewalTime(this.target.lease, this.#renewedAt)) return;
    this.#renewedAt = now();
    if (this.#courier.renewAtOnce()) for (const report of this.#reports) report.restartTimeout();
  }
}
