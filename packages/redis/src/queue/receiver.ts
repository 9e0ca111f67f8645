// Items are asked for only when a wait wants them. One that arrives after its wait has ended goes
// straight back, with its attempt unspent.
//
// A command whose reply is lost is sent again word for word, and the server repeats its reply. An id
// lasts only while the server has a record of it, so a stray copy of an old command cannot put items
// under a lease that is still being renewed.

import { setImmediate } from 'node:timers/promises';
import type { Waiter } from '@asyncex/core';
import { Queue, type CheckedWaitOptions, type Rule } from '@asyncex/core/internal';
import { now, waitUntil } from '../connection/timer.js';
import { REFUSED } from '../connection/wait-or-try.js';
import { LeaseLostError, withCause } from '../errors.js';
import type { Delivery, DeliveryTerms } from './delivery.js';
import { EndTracker, type EndListener, type QueueEnd } from './end-tracker.js';
import { HeldDeliveries } from './held-deliveries.js';
import type { ItemFormat } from './items.js';
import { GRACE, QueueMember, type Trail } from './member.js';
import type { AckBatch } from './ack-batch.js';
import { loadError, MAX_BATCH, type Answer, type QueueTarget } from './target.js';

const GONE = 'is gone from the server';

/** One wait for items. */
export interface TakeRequest {
  /** The most that it takes. It may rise during the wait. */
  readonly count: number;
  readonly isTry?: boolean;
  /**
   * Whether it comes from `process` or a loop. Those go on to the end of the queue, and never keep one
   * item until they get the next. A caller of `receive` may do that, so it cannot be made to finish its
   * other items before a suspect's last attempt.
   */
  readonly isContinuous: boolean;
  /** Whether it wants items that have never been delivered ahead of those that were returned. */
  readonly prefersFresh?: boolean;
  onWait?(waiter: Waiter): void;
}

/** The WAITS of a `take` command. */
type WaitsFor = 'items' | 'end' | 'nothing';

/** Takes the items of one queue object, and tells the server what becomes of them. */
export class Receiver<T> extends QueueMember {
  readonly requests: Queue<Receiver<unknown>, TakeRequest, Delivery<unknown>[]>;
  readonly #format: ItemFormat<T>;
  readonly #held: HeldDeliveries;
  readonly #pending = new Set<TakeRequest>();
  readonly #tries = new Map<TakeRequest, Waiter>();
  readonly #endTracker: EndTracker;
  /** The number of the command that is out or comes next. It is 0 until the server has given one. */
  #serial = 0;
  /** These two are set only while an answer is being handed out. */
  #arrived: Delivery<unknown>[] = [];
  #end: QueueEnd | undefined;
  /** Whether `process` or a loop has used this object. */
  #expectsToWait = false;
  /** What the last command asked for. */
  #waitsFor: WaitsFor = 'nothing';
  #wasContinuous = false;

  static readonly #rule: Rule<Receiver<unknown>, TakeRequest, Delivery<unknown>[]> = {
    canGrant: (receiver) => receiver.#arrived.length > 0 || receiver.#end !== undefined,
    grant(receiver, request) {
      receiver.#forget(request);
      if (receiver.#end?.error) throw receiver.#end.error;
      return receiver.#arrived.splice(0, request.count);
    },
    // Counted apart from producers, or those who wait for room would shut out those who make it.
    isCountedApart: true,
    onWait(receiver, request, waiter) {
      request.onWait?.(waiter);
      receiver.#pending.add(request);
      receiver.#expectsToWait ||= request.isContinuous;
      if (request.isTry) receiver.#tries.set(request, waiter);
      if (request.isTry || !receiver.#standsInLineFor(request)) receiver.ask();
    },
    onLeave(receiver, request) {
      receiver.#forget(request);
      receiver.#withdrawIfUnwanted();
    },
    onRefuse: (receiver, _, error) => withCause(error, receiver.problem),
    isPinned: (_, request) => request.isTry === true,
  };

  constructor(target: QueueTarget, format: ItemFormat<T>) {
    super(target);
    this.requests = new Queue<Receiver<unknown>, TakeRequest, Delivery<unknown>[]>(
      this,
      target.context,
      Receiver.#rule,
    );
    this.#format = format;
    this.#endTracker = new EndTracker(target.link.inbox, this);
    this.#held = new HeldDeliveries(target, {
      sync: () => this.sync(),
      renewAtOnce: () => this.#renewAtOnce(),
      problem: () => this.problem,
    });
  }

  /** Gives no items at the end of the queue, and nothing if the server refused a try. */
  async take(
    request: TakeRequest,
    options: CheckedWaitOptions,
  ): Promise<Delivery<T>[] | undefined> {
    try {
      return (await this.requests.add(request, options)) as Delivery<T>[];
    } catch (error) {
      if (error === REFUSED) return undefined;
      if (this.#pending.size === 0) await this.flush();
      throw error;
    }
  }

  /** Waits a moment for a command to carry the acknowledgements so far, and to renew the lease. */
  async catchUp(): Promise<void> {
    // Calls may be about to block, and that time must not count against the server.
    await setImmediate();
    await waitUntil(now() + GRACE, this.sync());
  }

  addEndListener(listener: EndListener): void {
    this.#endTracker.listeners.add(listener);
    this.ask();
  }

  removeEndListener(listener: EndListener): void {
    this.#endTracker.listeners.delete(listener);
    this.#withdrawIfUnwanted();
  }

  override onPush(words: string[]): void {
    if (this.#isAwaited) this.#endTracker.onPush(words);
    this.ask();
  }

  protected async exchange(): Promise<void> {
    const pushedEnd = this.#endTracker.takePushed();
    if (!this.#isUnwanted) await this.#sendTake(pushedEnd);
    if (!this.#isAwaited) this.#endTracker.stopListeningAsFormerId();
  }

  /** With a `pushedEnd`, the command only leaves the line, and the waits then get that end. */
  async #sendTake(pushedEnd: QueueEnd | undefined): Promise<void> {
    const report = this.#held.takeReport();
    const tries = [...this.#tries.values()];
    const line = `${this.#nextCommand(pushedEnd !== undefined)} ${report?.acked.join(' ') ?? ''}`;
    const trail: Trail = {};
    const mayMissPush = this.#expectsToWait && !this.target.link.inbox.isSubscribed;
    try {
      let answer;
      while (!(answer = await this.send(line, report?.givenUp ?? [], trail))) {
        if (this.#isUnwanted && trail.sentAt === undefined) return this.#startOver();
      }
      if (answer.status === 'gone') this.#onGone(answer, report, trail);
      else {
        report?.confirm();
        const count = this.#onItems(answer, trail.sentAt!, mayMissPush);
        // Fewer than were wanted is no refusal: large items come a few at a time.
        if (count === 0 && !pushedEnd)
          for (const each of tries) this.requests.cancel(each, REFUSED);
      }
      if (pushedEnd) this.#announce(pushedEnd);
      const registered = this.hasPlace ? this.#waitsFor : 'nothing';
      if (this.#tries.size > 0 || this.#wantedWait !== registered) this.ask();
    } catch (error) {
      this.#giveUp(error, report);
    }
  }

  /** The words of the next command, up to its acknowledgements. */
  #nextCommand(isLeaving: boolean): string {
    const { maxCount, lease, maxAttempts } = this.target;
    let [demand, freshFirst] = [0, false];
    this.#wasContinuous = true;
    for (const { count, isContinuous, prefersFresh = false } of isLeaving ? [] : this.#pending) {
      this.#wasContinuous &&= isContinuous;
      freshFirst ||= prefersFresh;
      if ((demand += count) >= MAX_BATCH) break;
    }
    this.#waitsFor = isLeaving ? 'nothing' : this.#wantedWait;
    const wants = `${Math.min(demand, MAX_BATCH)} ${this.#waitsFor}`;
    const holds = `${this.#wasContinuous ? this.#held.suspicion : 'any'} ${+this.#held.isSlow}`;
    return `take ${this.id} ${maxCount} ${this.#serial} ${lease} ${maxAttempts} ${wants} ${+freshFirst} ${holds}`;
  }

  get #wantedWait(): WaitsFor {
    if (this.#pending.size > this.#tries.size) return 'items';
    return this.#endTracker.listeners.size > 0 ? 'end' : 'nothing';
  }

  /** Whether the place that the server already has for this object will also serve `request`. */
  #standsInLineFor({ isContinuous }: TakeRequest): boolean {
    const isInLine = this.hasPlace && this.#waitsFor === 'items';
    return isInLine && (isContinuous || !this.#wasContinuous);
  }

  get #isAwaited(): boolean {
    return this.#pending.size + this.#endTracker.listeners.size > 0;
  }

  /** The first command under an id has nothing to report, so it is of no use if nobody waits. */
  get #isUnwanted(): boolean {
    return this.#serial === 0 && !this.#isAwaited;
  }

  #withdrawIfUnwanted(): void {
    if (this.#isUnwanted && this.command?.isHeld) this.command.withdraw();
  }

  #renewAtOnce(): boolean {
    if (this.problem !== undefined) return false;
    const { link, route, lease } = this.target;
    const command = link.send(route, `renew ${this.id} any ${lease}`, []);
    // The next ordinary command finds out whether the lease has held.
    command.reply.catch(() => {});
    return !(command.isHeld && command.withdraw());
  }

  /** Hands out the items, or the end, and returns how many items came. */
  #onItems(
    { status, words: [serial, heldCount, ...taken], items }: Answer,
    sentAt: number,
    mayMissPush: boolean,
  ): number {
    this.#serial = Number(serial) + 1;
    if (heldCount !== '0') this.#onHolding(sentAt);
    const count = Math.floor(taken.length / 2);
    const end = items.length > count ? { error: loadError(items[count]!) } : undefined;
    this.#endTracker.missable = mayMissPush && this.hasPlace ? end : undefined;
    const isCovered = count > 0 && this.#held.cover(sentAt);
    const arrived: Delivery<unknown>[] = [];
    for (let i = 0; i < count; i++) {
      const [entry, attempt] = [taken[2 * i]!, taken[2 * i + 1]!];
      const isSuspect = attempt.endsWith('?');
      const terms = { entry, attempt: parseInt(attempt), isSuspect, takenAt: sentAt };
      const delivery = this.#open(terms, items[i]!);
      if (delivery) arrived.push(delivery);
    }
    this.#arrived = isCovered ? arrived : [];
    if (status === 'ended') this.#announce(end!);
    else this.requests.serve();
    for (const surplus of arrived.splice(0)) void surplus.giveBack();
    this.#held.rest();
    if (heldCount === '0' && !this.hasPlace) this.#startOver();
    return count;
  }

  #onHolding(sentAt: number): void {
    this.#held.onRenewed(sentAt);
    if (!this.#expectsToWait) return;
    // A busy consumer may first have to wait just before the end. Subscribing only then would miss the push.
    const { link, route, lease } = this.target;
    link.inbox.add(this.id, this);
    link.inbox.listen(route, lease);
  }

  #announce(end: QueueEnd): void {
    this.#end = end;
    this.requests.serve();
    this.#end = undefined;
    this.#endTracker.tell(end);
  }

  #open(terms: DeliveryTerms, bytes: Buffer): Delivery<T> | undefined {
    try {
      return this.#held.hold(terms, this.#format.decode(bytes));
    } catch (error) {
      void this.#held.hold(terms, undefined).setAside(error);
      return undefined;
    }
  }

  #onGone(
    { words: [remaining, exists] }: Answer,
    report: AckBatch | undefined,
    trail: Trail,
  ): void {
    // The first copy of a consumer's last report removes its record, which the second then misses.
    if (trail.hasStrayCopy && remaining === '0') report?.confirm();
    const loss = new LeaseLostError(`The lease on ${this.target.label} ${GONE}`);
    report?.reject(loss);
    this.#held.loseAll(GONE, loss);
    const { id } = this;
    this.#startOver();
    const missedEnd = this.#endTracker.onForgotten(id, exists === '0');
    if (missedEnd) this.#announce(missedEnd);
  }

  #giveUp(error: unknown, report: AckBatch | undefined): void {
    report?.reject(error);
    this.#held.loseAll('cannot be renewed', error);
    this.#startOver();
    while (this.requests.head) this.requests.cancel(this.requests.head, error);
    this.#endTracker.tell({ error });
  }

  #startOver(): void {
    this.leaveLine();
    this.id = this.target.link.newId();
    this.#serial = 0;
  }

  #forget(request: TakeRequest): void {
    this.#pending.delete(request);
    this.#tries.delete(request);
  }
}
