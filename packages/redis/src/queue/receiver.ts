// The consumer's side of a queue object. It asks the server for items only while some call is
// waiting for them. If an item arrives after its wait has ended, it goes straight back to the
// queue, without using up an attempt.
//
// If a reply is lost, we resend the identical command, and the server repeats its reply. Whenever
// the server has dropped its record of this consumer, we switch to a new consumer id. Otherwise a
// late duplicate of an old command could take items that we never hear of, and our renewals would
// keep those items reserved.

import type { AsyncResource } from 'node:async_hooks';
import { setImmediate } from 'node:timers/promises';
import type { Waiter } from '@asyncex/core';
import { WITHDRAWN, type CheckedWaitOptions } from '@asyncex/core/internal';
import { CallQueue } from '../connection/call-queue.js';
import { inEmptyContext } from '../connection/empty-context.js';
import { renewalTime } from '../connection/lease.js';
import { now, waitUntil } from '../connection/timer.js';
import { REFUSED } from '../connection/tries.js';
import { LeaseLostError } from '../errors.js';
import type { Supply } from './batcher.js';
import type { Delivery, DeliveryTerms } from './delivery.js';
import { EndTracker, type EndListener, type QueueEnd } from './end-tracker.js';
import { HeldDeliveries } from './held-deliveries.js';
import type { ItemFormat } from './items.js';
import { GRACE, QueueMember, type Trail } from './member.js';
import type { Producer } from './producer.js';
import type { AckBatch } from './ack-batch.js';
import { loadError, MAX_BATCH, MAX_DEMAND, type Answer, type QueueTarget } from './target.js';

/** The most ms for which we hold back our first items while we subscribe to the broadcasts. */
const SUBSCRIBE_DELAY = 100;
const GONE = 'is gone from the server';

/**
 * Who is taking items, from the most restricted to the least. `script/` has the rules for each.
 * - 'ordered' is `process` with a concurrency of 1. It waits for an item's retry, to keep the
 *   order.
 * - 'process' may have to finish its items before it gets one that may have crashed a consumer.
 * - 'receive' gets any item that is ready.
 */
const STYLES = ['ordered', 'process', 'receive'] as const;
export type TakeStyle = (typeof STYLES)[number];

const isFreer = (style: TakeStyle, other: TakeStyle): boolean =>
  STYLES.indexOf(style) > STYLES.indexOf(other);

/** One wait for items. */
export interface TakeRequest {
  /** The most items that this request takes. The number may rise during the wait. */
  readonly count: number;
  /** The most items that go to one call of the user's function. Default 1. */
  readonly batchSize?: number;
  readonly isTry?: boolean;
  readonly style: TakeStyle;
  /** The caller's async context, in which the user's codec decodes this request's items. */
  readonly caller: AsyncResource;
  onWait?(waiter: Waiter): void;
}

/** A running `process` or `processBatches`, which hears of every answer from the server. */
export interface Pool {
  readonly untilIdle: boolean;
  /** Called when `Receiver.supply` may have changed. */
  onSupply(): void;
  /** Called, if `untilIdle` is set, when the server has found no items at all in the queue. */
  onIdle(): void;
}

/** An item as the server sent it. */
interface Encoded {
  readonly terms: DeliveryTerms;
  readonly bytes: Buffer;
}

/**
 * What the consumer tells the server that it is waiting for: more items, only the end of the queue,
 * or nothing. This is the WAITS argument in `script/take.lua`.
 */
type WaitsFor = 'items' | 'end' | 'nothing';

/** One `take` command, which stays the same however many times it is sent. */
interface Take {
  readonly line: string;
  readonly report: AckBatch | undefined;
  /**
   * Set if a published message has already said that the queue has ended. The command then takes
   * no items, and the waiting requests are told of the end.
   */
  readonly pushedEnd: QueueEnd | undefined;
  readonly mayMissPush: boolean;
  /** The pools that an idle queue ends. One that starts later needs an answer of its own. */
  readonly idlePools: Pool[];
  /** Whether this object was adding items, which the server may not have had yet. */
  readonly wasAdding: boolean;
  readonly trail: Trail;
}

/** Takes items for one queue object, and tells the server which ones succeeded or were given up. */
export class Receiver<T> extends QueueMember {
  readonly requests = new CallQueue<TakeRequest, Delivery<T>[]>(this.target.context, this, {
    operation: 'dequeue',
    canGrant: () => this.#arrived.length > 0 || this.#end !== undefined,
    grant: ({ count }) => {
      if (this.#end?.error) throw this.#end.error;
      return this.#arrived.splice(0, count);
    },
    onWait: (request, waiter) => {
      request.onWait?.(waiter);
      if (request.isTry || !this.#standsInLineFor(request)) this.ask();
    },
    onLeave: () => this.#withdrawIfUnwanted(),
    // Count consumers separately from producers for `maxWaiters`. Otherwise producers waiting for
    // room could reach that limit, and keep out the consumers that would make room.
    isCountedApart: true,
  });

  /** What the server's last answer said about further items. */
  supply: Supply = 'open';
  readonly #pools = new Set<Pool>();
  readonly #producer: Producer;
  readonly #format: ItemFormat<T>;
  readonly #held: HeldDeliveries;
  readonly #endTracker: EndTracker;
  /**
   * The serial number of the command that is in flight or comes next. It is 0 until the server has
   * assigned a starting number.
   */
  #serial = 0;
  /**
   * The items that have just arrived, and the end of the queue if it has been reached. Both fields
   * are set only while a reply from the server is being handed out to the waiting requests.
   */
  #arrived: Delivery<T>[] = [];
  #end: QueueEnd | undefined;
  /** Whether a request has had a `timeout`, which a delay of our own must not use up. */
  #hasHadTimeout = false;
  /** What the last command said that we are waiting for. */
  #waitsFor: WaitsFor = 'nothing';
  /** The freest style among the requests that the last command was sent for. */
  #style: TakeStyle = 'ordered';
  /** The command that the server has yet to answer. */
  #take: Take | undefined;

  constructor(target: QueueTarget, format: ItemFormat<T>, producer: Producer) {
    super(target);
    this.#producer = producer;
    this.#format = format;
    this.#endTracker = new EndTracker(target, this);
    this.#held = new HeldDeliveries(target, {
      sync: () => this.sync(),
      renewAtOnce: () => this.#renewAtOnce(),
      problem: () => this.problem,
    });
  }

  /**
   * Waits for items, and resolves with an empty array at the end of the queue. A try is refused if
   * there is no item for it.
   */
  async take(request: TakeRequest, options: CheckedWaitOptions): Promise<Delivery<T>[]> {
    this.#hasHadTimeout ||= options.timeout < Infinity;
    try {
      return await this.requests.add(request, options);
    } catch (error) {
      // The user may close the client after a rejection, so first give up our place in line.
      const isSeenByUser = error !== REFUSED && error !== WITHDRAWN;
      if (isSeenByUser && this.requests.size === 0) await this.flush();
      throw error;
    }
  }

  /** Rejects one wait for items, if it is still pending. */
  cancel(waiter: Waiter, reason: unknown): void {
    this.requests.queue.cancel(waiter, reason);
  }

  /**
   * Sends the pending acknowledgements, which also renews the lease, and waits briefly for the
   * answer.
   */
  async catchUp(): Promise<void> {
    // Let the event loop run before starting the time limit. The user's running calls may be about
    // to block the loop, and that time must not count against the server.
    await setImmediate();
    await waitUntil(now() + GRACE, this.sync());
  }

  /** Each pool is a consumer of its own, so an end that came before the pool is not its end. */
  addPool(pool: Pool): void {
    if (this.#pools.size === 0) this.leaveRun();
    this.#pools.add(pool);
    if (pool.untilIdle) this.ask();
  }

  removePool(pool: Pool): void {
    this.#pools.delete(pool);
    if (this.#pools.size === 0) this.leaveRun();
  }

  addEndListener(listener: EndListener): void {
    this.#endTracker.listeners.add(listener);
    this.ask();
  }

  removeEndListener(listener: EndListener): void {
    this.#endTracker.listeners.delete(listener);
    this.#withdrawIfUnwanted();
  }

  /** Makes this object's next call a newcomer, which is not told that an earlier run has ended. */
  leaveRun(): void {
    this.#endTracker.unfollow();
  }

  override onPush(words: string[]): void {
    if (this.#isAwaited) this.#endTracker.onPush(words);
    this.ask();
  }

  protected async exchange(): Promise<void> {
    // The queue cannot end while we hold an item. So keep our items until we can hear of the end.
    if (this.target.link.inbox.joining && this.#serial > 0 && !this.#take) await this.#join(GRACE);
    const take = (this.#take ??= this.#nextTake());
    if (take && this.#isUnwanted && take.trail.sentAt === undefined) this.startOver();
    else if (take) {
      const { link, route, needs } = this.target;
      // If the client has moved to another master by itself, a pushed end came from the earlier one.
      const pusher = take.pushedEnd && link.latestMaster(route);
      const answer = await this.send(take.line, take.report?.givenUp ?? [], take.trail);
      const isFinal =
        answer.status === 'ended' || (answer.status === 'idle' && take.idlePools.length > 0);
      const ender = pusher ?? (isFinal ? link.latestMaster(route) : undefined);
      if (ender && (await ender.isDeposed(route, needs))) return this.#distrustEnd(answer, take);
      if (answer.status !== 'gone') this.#endTracker.follow(answer.words[3]!);
      // Subscribe before handing out the first item. The work on it may block this thread until
      // another consumer has finished the queue and deleted it.
      if (link.inbox.joining && answer.items.length > 0 && !this.#hasHadTimeout)
        await this.#join(SUBSCRIBE_DELAY);
      this.#onAnswer(answer, take);
    }
    this.#take = undefined;
    if (!this.#isAwaited) this.#endTracker.stopListeningAsFormerId();
  }

  protected fail(error: unknown): void {
    this.#take?.report?.reject(error);
    this.#take = undefined;
    this.#held.loseAll('cannot be renewed', error);
    this.startOver();
    this.requests.rejectAll(error);
    this.#endTracker.tell({ error });
    this.#endTracker.stopListeningAsFormerId();
  }

  protected override startOver(): void {
    super.startOver();
    this.#serial = 0;
  }

  /** Waits for up to `ms` until the subscriber has joined the broadcasts. */
  #join(ms: number): Promise<void> {
    const { link, lease } = this.target;
    return waitUntil(now() + Math.min(ms, lease / 10), link.inbox.joining);
  }

  /**
   * Handles an answer as if the queue were neither ended nor idle, and asks again after a delay. A
   * master that is being replaced lacks the items that producers have since added on the new one.
   */
  #distrustEnd(answer: Answer, take: Take): Promise<void> {
    const status = answer.status === 'gone' ? 'gone' : 'ok';
    this.#take = undefined;
    this.#endTracker.takePushed();
    this.#endTracker.unfollow();
    this.#onAnswer({ ...answer, status }, { ...take, pushedEnd: undefined });
    return this.replicated(Promise.reject(new Error('Sentinel is replacing this master')));
  }

  #nextTake(): Take | undefined {
    const pushedEnd = this.#endTracker.takePushed();
    if (this.#isUnwanted) return undefined;
    const report = this.#held.takeReport();
    this.requests.onCommand();
    const idlePools = [...this.#pools].filter(({ untilIdle }) => untilIdle);
    const command = this.#nextCommand(pushedEnd !== undefined);
    return {
      line: `${command} ${+(idlePools.length > 0)} ${report?.acked.join(' ') ?? ''}`,
      idlePools,
      wasAdding: this.#producer.offers.size > 0,
      report,
      pushedEnd,
      mayMissPush: !this.target.link.inbox.isSubscribed,
      trail: {},
    };
  }

  #onAnswer(answer: Answer, take: Take): void {
    const { report, pushedEnd, mayMissPush, trail } = take;
    if (answer.status === 'gone') this.#onGone(answer, report, trail);
    else {
      report?.confirm();
      const count = this.#onItems(answer, trail.sentAt!, mayMissPush);
      // Refuse the requests that may not wait (tries) only if no item came. A reply can have fewer
      // items than we asked for just because the items are large, so more may be ready.
      if (count === 0 && !pushedEnd) this.requests.rejectTries();
    }
    if (pushedEnd) this.#announce(pushedEnd);
    else if (answer.status === 'idle') this.#onIdle(take);
    for (const pool of this.#pools) pool.onSupply();
    const registered = this.hasPlace ? this.#waitsFor : 'nothing';
    if (this.requests.hasTries || this.#wantedWait !== registered) this.ask();
  }

  #onIdle({ idlePools, wasAdding }: Take): void {
    if (idlePools.length === 0) return;
    // A caller that did not await its `enqueue` has not finished its work, so ask again afterwards.
    if (wasAdding) void this.#producer.nextAnswer().then(() => this.ask());
    else for (const pool of idlePools) pool.onIdle();
  }

  /** Builds the next `take` command, up to its IDLE argument. */
  #nextCommand(isLeaving: boolean): string {
    const { maxCount, lease, maxAttempts } = this.target;
    let [demand, largestBatch] = [0, 1];
    this.#style = 'ordered';
    for (const { count, style, batchSize = 1 } of isLeaving ? [] : this.requests) {
      largestBatch = Math.max(largestBatch, batchSize);
      if (isFreer(style, this.#style)) this.#style = style;
      if ((demand += count) >= MAX_BATCH) break;
    }
    this.#waitsFor = isLeaving ? 'nothing' : this.#wantedWait;
    const wants = `${Math.min(demand, MAX_DEMAND)} ${largestBatch} ${this.#waitsFor} ${this.#style}`;
    const holds = `${this.#held.suspicion} ${+(now() > this.#held.slowAt)}`;
    return `take ${this.id} ${maxCount} ${this.#serial} ${lease} ${maxAttempts} ${wants} ${holds}`;
  }

  get #wantedWait(): WaitsFor {
    if (this.requests.hasWaits) return 'items';
    return this.#endTracker.listeners.size > 0 ? 'end' : 'nothing';
  }

  /**
   * Whether our existing place in the server's line also covers `request`, so that no new command
   * is needed.
   */
  #standsInLineFor({ style }: TakeRequest): boolean {
    const isInLine = this.hasPlace && this.#waitsFor === 'items';
    return isInLine && !isFreer(style, this.#style);
  }

  get #isAwaited(): boolean {
    return this.requests.size + this.#endTracker.listeners.size > 0;
  }

  /**
   * Whether the next command would be pointless. A `#serial` of 0 means that we have received no
   * items under this consumer id, so there is nothing to acknowledge. A command is then needed only
   * if somebody is waiting for items or for the end of the queue.
   */
  get #isUnwanted(): boolean {
    return this.#serial === 0 && !this.#isAwaited;
  }

  #withdrawIfUnwanted(): void {
    if (this.#isUnwanted) this.withdrawIfUnsent();
  }

  #renewAtOnce(): boolean {
    if (this.problem !== undefined) return false;
    const { link, route, lease } = this.target;
    const command = inEmptyContext(() =>
      link.sendAnyway(route, `renew ${this.id} any ${lease}`, []),
    );
    // Ignore the reply. The next ordinary command finds out whether the lease survived.
    command.reply.catch(() => {});
    return !(command.isHeld && command.withdraw());
  }

  /**
   * Hands the items, or the end of the queue, to the waiting requests. Returns how many items
   * arrived.
   */
  #onItems(
    { status, words: [serial, heldCount, pause, , supply, ...taken], items }: Answer,
    sentAt: number,
    mayMissPush: boolean,
  ): number {
    this.#serial = Number(serial) + 1;
    this.supply = supply as Supply;
    if (heldCount !== '0') this.#held.onRenewed(sentAt);
    const count = Math.floor(taken.length / 2);
    const end = items.length > count ? { error: loadError(items[count]!) } : undefined;
    this.#endTracker.missable = mayMissPush && this.hasPlace ? end : undefined;
    const isCovered = count > 0 && this.#held.cover(sentAt);
    const encoded = items.slice(0, count).map((bytes, i): Encoded => {
      const [entry, attempt] = [taken[2 * i]!, taken[2 * i + 1]!];
      const isSuspect = attempt.endsWith('?');
      return { bytes, terms: { entry, attempt: parseInt(attempt), isSuspect, takenAt: sentAt } };
    });
    if (isCovered) this.#handOut(encoded);
    if (status === 'ended') this.#announce(end!);
    for (const surplus of this.#arrived.splice(0)) void surplus.giveBack();
    for (const { terms } of encoded) void this.#held.hold(terms, undefined).giveBack();
    this.#held.rest();
    if (this.hasPlace) this.#wakeWhenRulesChange(Number(pause), sentAt);
    else if (heldCount === '0') this.startOver();
    return count;
  }

  /**
   * The server may have more for us once a pause has ended, or once we count as slow. No push
   * announces either. `sentAt` is when we sent the command that the server has just answered.
   */
  #wakeWhenRulesChange(pause: number, sentAt: number): void {
    const { slowAt } = this.#held;
    const time = Math.min(
      pause > 0 ? now() + pause : Infinity,
      slowAt >= sentAt ? slowAt : Infinity,
    );
    if (time < renewalTime(this.target.lease, sentAt)) this.sleepUntil(time + 1);
  }

  #announce(end: QueueEnd): void {
    if (this.#isAwaited) this.#endTracker.unfollow();
    this.#end = end;
    this.requests.queue.serve();
    this.#end = undefined;
    this.#endTracker.tell(end);
  }

  /** Gives items to the waiting requests, and removes from `encoded` each item that it decodes. */
  #handOut(encoded: Encoded[]): void {
    while (encoded.length > 0 && this.requests.first) {
      const { count, caller } = this.requests.first;
      caller.runInAsyncScope(() => {
        do this.#decode(encoded.shift()!);
        while (encoded.length > 0 && this.#arrived.length < count);
      });
      this.requests.queue.serve();
    }
  }

  #decode({ terms, bytes }: Encoded): void {
    try {
      this.#arrived.push(this.#held.hold(terms, this.#format.decode(bytes)));
    } catch (error) {
      void this.#held.hold(terms, undefined).setAside(error);
    }
  }

  #onGone(
    { words: [remaining, exists] }: Answer,
    report: AckBatch | undefined,
    trail: Trail,
  ): void {
    // If the Redis client sent our last acknowledgements twice, the first copy made the server drop
    // its record of this consumer, so the second copy got the reply 'gone'. If none of the
    // acknowledged items remain in the queue, count the acknowledgements as successful.
    if (trail.hasStrayCopy && remaining === '0') report?.confirm();
    const loss = new LeaseLostError(`The lease on ${this.target.label} ${GONE}`);
    report?.reject(loss);
    this.#held.loseAll(GONE, loss);
    const { id } = this;
    this.startOver();
    const missedEnd = this.#endTracker.onForgotten(id, exists === '0');
    if (missedEnd) this.#announce(missedEnd);
  }
}
