// Items are asked for only when a wait wants them. One that arrives after its wait has ended goes
// straight back, with its attempt unspent.
//
// A command whose reply is lost is sent again word for word, and the server repeats its reply. An id
// lasts only while the server has a record of it, so a stray copy of an old command cannot put items
// under a lease that is still being renewed.

import type { Waiter } from '@asyncex/core';
import { Queue, type CheckedWaitOptions, type Rule } from '@asyncex/core/internal';
import { REFUSED } from '../connection/wait-or-try.js';
import { LeaseLostError, withCause } from '../errors.js';
import type { Delivery } from './delivery.js';
import { HeldDeliveries } from './held-deliveries.js';
import type { ItemFormat } from './items.js';
import { QueueMember, type Answer, type Trail } from './member.js';
import type { AckBatch } from './ack-batch.js';
import { loadError, MAX_BATCH, type QueueTarget } from './target.js';

const GONE = 'is gone from the server';

/** One wait for items. */
export interface TakeRequest {
  /** The most that it takes. It may rise during the wait. */
  readonly count: number;
  readonly isTry?: boolean;
  onWait?(waiter: Waiter): void;
}

/** Takes the items of one queue object, and tells the server what becomes of them. */
export class Receiver<T> extends QueueMember {
  readonly requests: Queue<Receiver<unknown>, TakeRequest, Delivery<unknown>[]>;
  readonly #format: ItemFormat<T>;
  readonly #held: HeldDeliveries;
  readonly #pending = new Set<TakeRequest>();
  readonly #tries = new Map<TakeRequest, Waiter>();
  /** The number of the command that is out or comes next. It is 0 until the server has given one. */
  #serial = 0;
  /** These two are set only while an answer is being handed out. */
  #arrived: Delivery<unknown>[] = [];
  #end: { error: Error | undefined } | undefined;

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
      if (request.isTry) receiver.#tries.set(request, waiter);
      if (request.isTry || !receiver.hasPlace) receiver.ask();
    },
    onLeave(receiver, request) {
      receiver.#forget(request);
      if (receiver.#isUnwanted && receiver.command?.isHeld) receiver.command.withdraw();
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
    this.#held = new HeldDeliveries(target, {
      sync: () => this.sync(),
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

  protected async exchange(): Promise<void> {
    if (this.#isUnwanted) return;
    const { maxCount, lease, maxAttempts } = this.target;
    const report = this.#held.takeReport();
    const tries = [...this.#tries.values()];
    const terms = `${lease} ${maxAttempts} ${this.#demand()} ${+(this.#pending.size > tries.length)}`;
    const line = `take ${this.id} ${maxCount} ${this.#serial} ${terms} ${report?.acked.join(' ') ?? ''}`;
    const trail: Trail = {};
    try {
      let answer;
      while (!(answer = await this.send(line, report?.givenUp ?? [], trail))) {
        if (this.#isUnwanted && trail.sentAt === undefined) return this.#startOver();
      }
      if (answer.status === 'gone') this.#onGone(answer, report, trail);
      else {
        report?.confirm();
        const count = this.#onItems(answer, trail.sentAt!);
        // Fewer than were wanted is no refusal: large items come a few at a time.
        if (count === 0) for (const waiter of tries) this.requests.cancel(waiter, REFUSED);
      }
      if (this.#tries.size > 0 || this.#pending.size > 0 !== this.hasPlace) this.ask();
    } catch (error) {
      this.#giveUp(error, report);
    }
  }

  /** Whether the command is the first under its id, and so only asks for items, which nobody wants. */
  get #isUnwanted(): boolean {
    return this.#serial === 0 && this.#pending.size === 0;
  }

  #demand(): number {
    let sum = 0;
    for (const { count } of this.#pending) if ((sum += count) >= MAX_BATCH) return MAX_BATCH;
    return sum;
  }

  /** Hands out the items, or the end, and returns how many items came. */
  #onItems(
    { status, words: [serial, heldCount, ...taken], items }: Answer,
    sentAt: number,
  ): number {
    this.#serial = Number(serial) + 1;
    const count = status === 'ended' ? 0 : items.length;
    const isCovered = count > 0 && this.#held.cover(sentAt);
    const arrived: Delivery<unknown>[] = [];
    for (let i = 0; i < count; i++) {
      const delivery = this.#open(taken[2 * i]!, Number(taken[2 * i + 1]), items[i]!);
      if (delivery) arrived.push(delivery);
    }
    this.#arrived = isCovered ? arrived : [];
    this.#end = status === 'ended' ? { error: loadError(items[0]!) } : undefined;
    this.requests.serve();
    this.#end = undefined;
    for (const surplus of arrived.splice(0)) void surplus.giveBack();
    this.#held.rest();
    if (heldCount === '0' && !this.hasPlace) this.#startOver();
    return count;
  }

  #open(entry: string, attempt: number, bytes: Buffer): Delivery<T> | undefined {
    try {
      return this.#held.hold(entry, attempt, this.#format.decode(bytes));
    } catch (error) {
      void this.#held.hold(entry, attempt, undefined).setAside(error);
      return undefined;
    }
  }

  #onGone({ words: [remaining] }: Answer, report: AckBatch | undefined, trail: Trail): void {
    // The first copy of a consumer's last report removes its record, which the second then misses.
    if (trail.hasStrayCopy && remaining === '0') report?.confirm();
    const loss = new LeaseLostError(`The lease on ${this.target.label} ${GONE}`);
    report?.reject(loss);
    this.#held.loseAll(GONE, loss);
    this.#startOver();
  }

  #giveUp(error: unknown, report: AckBatch | undefined): void {
    report?.reject(error);
    this.#held.loseAll('cannot be renewed', error);
    this.#startOver();
    while (this.requests.head) this.requests.cancel(this.requests.head, error);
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
