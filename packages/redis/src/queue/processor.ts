import { AsyncResource } from 'node:async_hooks';
import type { Waiter } from '@asyncex/core';
import { Queue, throwIfAborted, WITHDRAWN, type Rule } from '@asyncex/core/internal';
import { BackOff } from './back-off.js';
import type { Delivery } from './delivery.js';
import type { EndListener, QueueEnd } from './end-tracker.js';
import type { ProcessPlan } from './options.js';
import { Pacer } from './pacer.js';
import type { Receiver, TakeRequest, TakeStyle } from './receiver.js';
import type { QueueTarget } from './target.js';

type IsReady = () => boolean;

/**
 * One call to `process`. This object is also the `TakeRequest` that it passes to `Receiver.take` to
 * get items.
 */
export class Processor<T> implements TakeRequest, EndListener {
  readonly style: TakeStyle;
  readonly caller: AsyncResource = new AsyncResource('RedisProducerConsumerQueue');
  /**
   * The queue in which `process` waits for anything other than items: for a running call to finish,
   * for a back-off pause to end, or for a turn of the event loop.
   */
  readonly waits: Queue<void, IsReady, void>;
  readonly #receiver: Receiver<T>;
  readonly #plan: ProcessPlan<T>;
  readonly #backOff: BackOff;
  readonly #pacer: Pacer;
  /** A promise for each item in progress. It resolves once the server has been told the outcome. */
  readonly #calls = new Set<Promise<unknown>>();
  /** The most recent wait for items. */
  #waiter: Waiter | undefined;
  /** What `onError` or `shouldRetry` threw. */
  #failure: { error: unknown } | undefined;
  /** How the queue ended, if we learned of its end during a back-off pause. */
  #end: QueueEnd | undefined;

  static readonly #rule: Rule<void, IsReady> = {
    operation: 'process',
    canGrant: (_, isReady) => isReady(),
    grant: () => {},
    // These waits count towards the consumers' `maxWaiters` limit, and not the producers'.
    isCountedApart: true,
  };

  constructor(receiver: Receiver<T>, target: QueueTarget, plan: ProcessPlan<T>) {
    this.waits = new Queue<void, IsReady, void>(undefined, target.context, Processor.#rule);
    this.#receiver = receiver;
    this.#plan = plan;
    this.style = plan.concurrency === 1 ? 'ordered' : 'process';
    this.#pacer = new Pacer(target.lease, plan.concurrency, () => this.#onCountChange());
    this.#backOff = new BackOff(target, plan, () => this.#onPauseChange());
  }

  get count(): number {
    return Math.min(this.#pacer.freeSlots, this.#backOff.allowance);
  }

  onWait(waiter: Waiter): void {
    this.#waiter = waiter;
  }

  onEnd(end: QueueEnd): void {
    this.#end = end;
    this.waits.serve();
  }

  async run(): Promise<void> {
    try {
      await this.#takeAll();
    } finally {
      // During a back-off pause, the server keeps a record of this consumer in order to tell it
      // when the queue ends. If we stop during a pause, we must send one more command to remove
      // that record.
      const mustLeave = this.#backOff.isPausing && !this.#end;
      this.#backOff.stop();
      this.#pacer.stop();
      await Promise.all([...this.#calls, mustLeave && this.#receiver.flush()]);
    }
    if (this.#failure) throw this.#failure.error;
  }

  readonly #canGoOn: IsReady = () => this.count > 0 || !!this.#failure || !!this.#end;

  async #takeAll(): Promise<void> {
    const { limits } = this.#plan;
    while (!this.#failure) {
      throwIfAborted(limits.signal);
      if (this.#end?.error) throw this.#end.error;
      if (this.#end) return;
      if (this.count === 0) {
        await this.waits.add(this.#canGoOn, limits);
        continue;
      }
      let deliveries;
      try {
        deliveries = await this.#receiver.take(this, limits);
      } catch (error) {
        // We withdrew the request, because the number of items that we may take had fallen to 0.
        if (error === WITHDRAWN) continue;
        throw error;
      }
      if (deliveries.length === 0) return;
      this.#pacer.takeSlots(deliveries.length);
      this.#backOff.onTake();
      let unstarted = this.#pacer.startGroup(deliveries, this.#start);
      while (unstarted.length > 0) {
        await this.#yieldBefore(unstarted);
        unstarted = this.#pacer.startGroup(unstarted, this.#startIfHeld);
      }
    }
  }

  readonly #start = (delivery: Delivery<T>): void => this.#track(this.#call(delivery));

  /**
   * Starts work on an item that had to wait because earlier calls blocked the event loop. The item
   * is skipped if its lease has run out, because another consumer may have it by now.
   */
  readonly #startIfHeld = (delivery: Delivery<T>): void => {
    if (delivery.signal.aborted) this.#pacer.freeSlot();
    else this.#start(delivery);
  };

  /**
   * Lets the event loop run, so that the lease is renewed. If `process` must stop in the meantime,
   * gives back the `unstarted` items.
   */
  async #yieldBefore(unstarted: Delivery<T>[]): Promise<void> {
    let hasYielded = false;
    void this.#receiver.catchUp().then(() => {
      hasYielded = true;
      this.waits.serve();
    });
    try {
      await this.waits.add(() => hasYielded, this.#plan.limits);
      if (this.#failure) throw this.#failure.error;
    } catch (error) {
      for (const delivery of unstarted) this.#track(delivery.giveBack());
      throw error;
    }
  }

  #track(call: Promise<void>): void {
    const tracked: Promise<unknown> = call.then(() => this.#calls.delete(tracked));
    this.#calls.add(tracked);
  }

  async #call(delivery: Delivery<T>): Promise<void> {
    const { fn, limits, shouldRetry } = this.#plan;
    const { level } = this.#backOff;
    let told: Promise<void>;
    try {
      await fn(delivery.value, delivery.signal);
      this.#backOff.onSuccess(delivery);
      told = delivery.ack().catch((error) => this.#report(error, delivery));
    } catch (error) {
      // If the call failed because of a shutdown, that is not the item's fault.
      const isShutdown = limits.signal?.aborted;
      await this.#report(error, delivery);
      if (isShutdown) told = delivery.giveBack();
      else if (shouldRetry && (await this.#isHopeless(error, delivery))) {
        this.#backOff.onBadItem();
        told = delivery.setAside(error);
      } else {
        this.#backOff.onFailure(level, delivery);
        told = delivery.fail(error);
      }
    }
    // Count this call as finished before the server answers, so that one command can both
    // acknowledge this item and take the next.
    this.#pacer.freeSlot();
    this.waits.serve();
    await told;
  }

  async #isHopeless(error: unknown, { attempt }: Delivery<T>): Promise<boolean> {
    const { shouldRetry } = this.#plan;
    try {
      return (await shouldRetry!(error, attempt)) === false;
    } catch (error) {
      this.#stopWith(error);
      return false;
    }
  }

  async #report(error: unknown, { value }: Delivery<T>): Promise<void> {
    const { onError } = this.#plan;
    try {
      await onError(error, value);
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
    if (this.count === 0) this.#receiver.cancel(this.#waiter!, WITHDRAWN);
    else this.waits.serve();
  }
}
