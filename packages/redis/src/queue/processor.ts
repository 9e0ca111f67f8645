import { AsyncResource } from 'node:async_hooks';
import type { Waiter } from '@asyncex/core';
import { Queue, throwIfAborted, WITHDRAWN, type Rule } from '@asyncex/core/internal';
import { BackOff } from './back-off.js';
import { Batcher, type DeliveryBatch } from './batcher.js';
import { jitter } from './delivery.js';
import type { EndListener, QueueEnd } from './end-tracker.js';
import type { ProcessPlan } from './options.js';
import { Pacer } from './pacer.js';
import type { Pool, Receiver, TakeRequest, TakeStyle } from './receiver.js';
import type { QueueTarget } from './target.js';

type IsReady = () => boolean;

/** Tells the server the outcome of each item. Items that share a command also share a promise. */
function tellOfEach<T>(
  batch: DeliveryBatch<T>,
  tell: (delivery: DeliveryBatch<T>[number]) => Promise<void>,
): Promise<unknown> {
  return batch.length === 1 ? tell(batch[0]!) : Promise.all(new Set(batch.map(tell)));
}

/**
 * One call of `process` or `processBatches`. `Work` is an item, or an array of items. This object
 * is also the `TakeRequest` that it passes to `Receiver.take` to get items.
 */
export class Processor<T, Work> implements TakeRequest, EndListener, Pool {
  readonly untilIdle: boolean;
  readonly batchSize: number;
  readonly style: TakeStyle;
  readonly caller: AsyncResource = new AsyncResource('RedisProducerConsumerQueue');
  /**
   * The queue in which `process` waits for anything other than items: for a running call to finish,
   * for a back-off pause to end, or for a turn of the event loop.
   */
  readonly waits: Queue<void, IsReady, void>;
  readonly #receiver: Receiver<T>;
  readonly #plan: ProcessPlan<T, Work>;
  readonly #backOff: BackOff;
  readonly #pacer: Pacer;
  readonly #batcher: Batcher<T>;
  /** A promise for each call in progress. It resolves once the server has been told the outcome. */
  readonly #calls = new Set<Promise<unknown>>();
  /** The most recent wait for items. */
  #waiter: Waiter | undefined;
  /** What `onError` or `shouldRetry` threw. */
  #failure: { error: unknown } | undefined;
  /** How the queue ended, if we learned of its end during a back-off pause. */
  #end: QueueEnd | undefined;
  #isIdle = false;

  static readonly #rule: Rule<void, IsReady> = {
    operation: 'process',
    canGrant: (_, isReady) => isReady(),
    grant: () => {},
    // These waits count towards the consumers' `maxWaiters` limit, and not the producers'.
    isCountedApart: true,
  };

  constructor(receiver: Receiver<T>, target: QueueTarget, plan: ProcessPlan<T, Work>) {
    this.waits = new Queue<void, IsReady, void>(undefined, target.context, Processor.#rule);
    this.#receiver = receiver;
    this.#plan = plan;
    this.style = plan.concurrency === 1 ? 'ordered' : 'process';
    this.#pacer = new Pacer(target.lease, plan.concurrency, () => this.#onCountChange());
    this.#backOff = new BackOff(target, plan, () => this.#onPauseChange());
    this.#batcher = new Batcher(plan, () => this.onSupply());
    this.batchSize = this.#batcher.max;
    this.untilIdle = plan.untilIdle;
  }

  get count(): number {
    return Math.min(this.#batcher.roomIn(this.#pacer.freeSlots), this.#backOff.allowance);
  }

  onWait(waiter: Waiter): void {
    this.#waiter = waiter;
  }

  onEnd(end: QueueEnd): void {
    this.#end = end;
    this.waits.serve();
  }

  onSupply(): void {
    if (this.#batcher.isDue(this.#receiver.supply)) this.#withdraw();
  }

  onIdle(): void {
    this.#isIdle = true;
    this.#withdraw();
    this.waits.serve();
  }

  async run(): Promise<void> {
    this.#receiver.addPool(this);
    try {
      await this.#takeAll();
    } finally {
      // The server keeps a record of a consumer that is in line, or that waits during a back-off
      // pause to be told of the end. We must send one more command to remove that record.
      const mustLeave = this.#isIdle || (this.#backOff.isPausing && !this.#end);
      this.#backOff.stop();
      this.#pacer.stop();
      this.#batcher.close();
      this.#giveBack(this.#batcher.take(Infinity));
      await Promise.all([...this.#calls, mustLeave && this.#receiver.flush()]);
      this.#receiver.removePool(this);
    }
    if (this.#failure) throw this.#failure.error;
  }

  get #canStart(): boolean {
    return this.#batcher.hasClosedBatch && this.#pacer.freeSlots > 0;
  }

  readonly #canGoOn: IsReady = () =>
    this.count > 0 || this.#canStart || !!this.#failure || !!this.#end || this.#isIdle;

  async #takeAll(): Promise<void> {
    const { limits } = this.#plan;
    const batcher = this.#batcher;
    while (!this.#failure && !this.#isIdle) {
      throwIfAborted(limits.signal);
      if (this.#end?.error) throw this.#end.error;
      if (this.#end) return;
      if (this.count === 0 || batcher.isDue(this.#receiver.supply)) batcher.close();
      if (this.#canStart) {
        const batches = batcher.take(this.#pacer.freeSlots);
        this.#pacer.takeSlots(batches.length);
        let unstarted = this.#pacer.startGroup(batches, this.#start);
        while (unstarted.length > 0) {
          await this.#yieldBefore(unstarted);
          unstarted = this.#pacer.startGroup(unstarted, this.#start);
        }
      } else if (this.count === 0) await this.waits.add(this.#canGoOn, limits);
      else {
        try {
          const deliveries = await this.#receiver.take(this, limits);
          if (deliveries.length === 0) return;
          for (const delivery of deliveries) batcher.add(delivery);
          this.#backOff.onTake();
        } catch (error) {
          if (error !== WITHDRAWN) throw error;
        }
      }
    }
  }

  /**
   * Starts a call, without any item whose lease has run out while it waited here, because another
   * consumer may have that item by now. Items lose their lease oldest first.
   */
  readonly #start = (batch: DeliveryBatch<T>): void => {
    const held = batch[0]!.isLost ? batch.filter(({ isLost }) => !isLost) : batch;
    if (held.length === 0) this.#pacer.freeSlot();
    else this.#track(this.#call(held));
  };

  /**
   * Lets the event loop run, so that the lease is renewed. If `process` must stop in the meantime,
   * gives back the `unstarted` items.
   */
  async #yieldBefore(unstarted: DeliveryBatch<T>[]): Promise<void> {
    let hasYielded = false;
    void this.#receiver.catchUp().then(() => {
      hasYielded = true;
      this.waits.serve();
    });
    try {
      await this.waits.add(() => hasYielded, this.#plan.limits);
      if (this.#failure) throw this.#failure.error;
    } catch (error) {
      this.#giveBack(unstarted);
      throw error;
    }
  }

  #giveBack(batches: DeliveryBatch<T>[]): void {
    for (const batch of batches) this.#track(tellOfEach(batch, (each) => each.giveBack()));
  }

  #track(call: Promise<unknown>): void {
    const tracked: Promise<unknown> = call.then(() => this.#calls.delete(tracked));
    this.#calls.add(tracked);
  }

  async #call(batch: DeliveryBatch<T>): Promise<void> {
    const { fn, limits, shouldRetry, workOf } = this.#plan;
    const { level } = this.#backOff;
    const last = batch.at(-1)!;
    let told: Promise<unknown>;
    try {
      // All the items are under one lease, so one item's signal stands for them all.
      await fn(workOf(batch), last.signal);
      this.#backOff.onSuccess(last);
      told = tellOfEach(batch, (each) => each.ack()).catch((error) => this.#report(error, batch));
    } catch (error) {
      // If the call failed because of a shutdown, that is not the item's fault.
      const isShutdown = limits.signal?.aborted;
      await this.#report(error, batch);
      if (isShutdown) told = tellOfEach(batch, (each) => each.giveBack());
      else {
        const isHopeless = shouldRetry && (await this.#isHopeless(error, last.attempt));
        if (isHopeless) this.#backOff.onBadItem();
        else this.#backOff.onFailure(level, last);
        // Of several items, we cannot tell which is the hopeless one, and a delay would not help.
        const factor = isHopeless ? 0 : jitter();
        if (isHopeless && batch.length === 1) told = last.setAside(error);
        else told = tellOfEach(batch, (each) => each.failWithBatch(error, factor));
      }
    }
    // Count this call as finished before the server answers, so that one command can both
    // acknowledge these items and take the next.
    this.#pacer.freeSlot();
    this.waits.serve();
    await told;
  }

  async #isHopeless(error: unknown, attempt: number): Promise<boolean> {
    const { shouldRetry } = this.#plan;
    try {
      return (await shouldRetry!(error, attempt)) === false;
    } catch (error) {
      this.#stopWith(error);
      return false;
    }
  }

  async #report(error: unknown, batch: DeliveryBatch<T>): Promise<void> {
    const { onError, workOf } = this.#plan;
    try {
      await onError(error, workOf(batch));
    } catch (error) {
      this.#stopWith(error);
    }
  }

  #stopWith(error: unknown): void {
    this.#failure ??= { error };
    this.#receiver.cancel(this.#waiter!, error);
    this.waits.serve();
  }

  /**
   * During a back-off pause, the consumer leaves the server's waiting line. Otherwise the server
   * would reserve an item for it, which other consumers could not take. The consumer still listens
   * for the end of the queue.
   */
  #onPauseChange(): void {
    if (this.#backOff.isPausing) this.#receiver.addEndListener(this);
    else this.#receiver.removeEndListener(this);
    this.#onCountChange();
  }

  #onCountChange(): void {
    if (this.count === 0) this.#withdraw();
    else this.waits.serve();
  }

  /** Ends the wait for items, if there is one, so that `#takeAll` decides afresh what to do. */
  #withdraw(): void {
    this.#receiver.cancel(this.#waiter!, WITHDRAWN);
  }
}
