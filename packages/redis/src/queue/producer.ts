// An item stays on this side until the server has room for it, so a wait that ends first adds nothing.
// Items are numbered, and the server keeps a receipt with the last number that it added. That is how an
// item whose reply was lost is found to be there, and not added again.
//
// With `replicas`, an answer counts only once the replicas have confirmed it. Until then the same items
// are offered again. The receipt skips them on a server that has them, and a new master adds them.

import type { Waiter } from '@asyncex/core';
import { Queue, type CheckedWaitOptions, type Rule } from '@asyncex/core/internal';
import type { Item } from '../drivers/driver.js';
import { messageOf, withCause } from '../errors.js';
import { OUT_OF_MEMORY } from '../connection/faults.js';
import { now, Timer, waitUntil } from '../connection/timer.js';
import { REFUSED, type Action } from '../connection/wait-or-try.js';
import { GRACE, QueueMember, type Trail } from './member.js';
import { completedError, loadError, MAX_BATCH, type Answer, type QueueTarget } from './target.js';

/** A command stops taking items once it has about this many bytes of them. */
const BATCH_BYTES = 256 * 1024;
/** How many items to offer a queue that was full. Those that do not fit are sent in vain. */
const SMALL_BATCH = 16;
/** For how many ms a receipt is left on the server in case more items follow. */
const LINGER = 100;

/** One item on its way. */
interface Offer {
  readonly number: number;
  readonly bytes: Item;
  readonly isTry: boolean;
  waiter?: Waiter;
  isAdded?: boolean;
  /** Set while a command that has it is out. It resolves once the answer has been acted on. */
  verdict?: Promise<void> | undefined;
}

/** Adds one queue object's items, in order, and completes the queue after them. */
export class Producer extends QueueMember {
  readonly offers: Queue<Producer, Offer, true>;
  readonly #completions: Queue<Producer, string, true>;
  readonly #pending = new Set<Offer>();
  readonly #tries = new Set<Offer>();
  /** Those that were sent in a command that failed. The next answer tells whether they were added. */
  readonly #doubted = new Set<Offer>();
  readonly #linger = new Timer({ keepsAlive: false });
  #lastNumber = 0;
  #serial = 0;
  /** The number of the last item that the replicas are known to have. */
  #confirmedNumber = 0;
  #batchSize = MAX_BATCH;
  /** Whether it stands in line for room. It then offers nothing until it is pushed. */
  #isBlocked = false;
  #wasPushed = false;
  /** Whether the server has something of it that only one more command can clear away. */
  #owesFarewell = false;
  /** While a copy of some command is unaccounted for, only the receipt makes it harmless. */
  #hasStrayCopy = false;

  static readonly #offerRule: Rule<Producer, Offer, true> = {
    canGrant: (_, offer) => offer.isAdded === true,
    grant(producer, offer) {
      producer.#forget(offer);
      return true;
    },
    onWait(producer, offer, waiter) {
      offer.waiter = waiter;
      producer.#pending.add(offer);
      if (offer.isTry) producer.#tries.add(offer);
      if (offer.isTry || !producer.#isBlocked) producer.ask();
    },
    onLeave(producer, offer) {
      producer.#forget(offer);
      if (offer.verdict && producer.command?.isHeld) producer.command.withdraw();
    },
    onRefuse: (producer, _, error) => withCause(error, producer.timeoutCause),
    isPinned: (_, offer) => offer.isTry,
  };

  static readonly #completionRule: Rule<Producer, string, true> = {
    canGrant: () => false,
    grant: () => true,
    onWait: (producer) => producer.ask(),
    onLeave: (producer) => producer.command?.isHeld && producer.command.withdraw(),
    onRefuse: (producer, _, error) => withCause(error, producer.timeoutCause),
    isPinned: () => true,
  };

  constructor(target: QueueTarget) {
    super(target);
    this.offers = new Queue(this, target.context, Producer.#offerRule);
    this.#completions = new Queue(this, target.context, Producer.#completionRule);
  }

  /** Resolves with true once the server has the item, or with nothing if it refused a try. */
  async add(bytes: Item, action: Action, options: CheckedWaitOptions): Promise<true | undefined> {
    if (this.#completions.head) throw completedError(this.target, undefined);
    const offer: Offer = { number: ++this.#lastNumber, bytes, isTry: action === 'try' };
    try {
      return await this.offers.add(offer, options);
    } catch (error) {
      if (error === REFUSED) return undefined;
      // One outcome: an item that is already on its way may be added, and then this must resolve.
      const deadline = now() + GRACE;
      if (offer.verdict) await waitUntil(deadline, offer.verdict);
      if (offer.verdict) this.command?.withdraw();
      while (this.#doubted.has(offer) && now() < deadline) await waitUntil(deadline, this.sync());
      if (offer.isAdded) return true;
      if (this.hasPlace && this.#pending.size === 0) await this.flush();
      throw error;
    }
  }

  /** Resolves once the queue is completed, with `ending` unless another came first. */
  complete(ending: string, options: CheckedWaitOptions): Promise<true> {
    return this.#completions.add(ending, options);
  }

  override onPush(): void {
    this.#wasPushed = true;
    this.ask();
  }

  protected async exchange(): Promise<void> {
    const hasWork = this.#pending.size > 0 || this.#completions.head !== undefined;
    if (!hasWork && !this.hasPlace && !this.#owesFarewell) return this.leaveLine();
    this.#linger.clear();
    // Once a later item is added, the receipt cannot tell whether a cancelled one was.
    const mustAsk = [...this.#doubted].some((offer) => !this.#pending.has(offer));
    const batch = mustAsk || (this.#isBlocked && !this.#wasPushed) ? [] : this.#nextBatch();
    this.#wasPushed = false;
    const verdict = this.#offer(batch).catch((error) => this.#giveUp(error, batch));
    for (const offer of batch) offer.verdict = verdict;
    await verdict;
    for (const offer of batch) offer.verdict = undefined;
  }

  #nextBatch(): Offer[] {
    const batch: Offer[] = [];
    let size = 0;
    for (const offer of this.#pending) {
      size += offer.bytes.length;
      if (batch.push(offer) >= this.#batchSize || size >= BATCH_BYTES) break;
    }
    return batch;
  }

  async #offer(batch: Offer[]): Promise<void> {
    const { maxCount, lease, replicas } = this.target;
    const ending = this.#completions.head?.request;
    const tries = [...this.#tries];
    const waits = this.#pending.size > tries.length;
    const keeps = batch.length > 0 || this.#hasStrayCopy || (replicas > 0 && ending !== undefined);
    // As in one thread, the items that were given first are added first, as far as they fit.
    const ends = ending === undefined ? 'no' : batch.length < this.#pending.size ? 'full' : 'now';
    // Leaving out `maxCount` means no bound, but only for a producer that has items to add.
    const bound = this.#pending.size > 0 ? maxCount.replace('any', 'none') : maxCount;
    const numbers = batch.map(({ number }) => number).join(' ');
    const trail: Trail = {};
    const answer = await this.send(
      `add ${this.id} ${bound} ${++this.#serial} ${lease} ${+waits} ${+keeps} ${ends} ${numbers}`,
      [ending ?? '', ...batch.map(({ bytes }) => bytes)],
      trail,
    );
    this.#hasStrayCopy ||= trail.hasStrayCopy === true;
    if (!answer) {
      if (trail.sentAt !== undefined) {
        this.#owesFarewell = true;
        for (const offer of batch) this.#doubted.add(offer);
      }
      return this.ask();
    }
    this.#owesFarewell = keeps && !this.#hasStrayCopy;
    if (replicas > 0 && keeps && !(await this.#isConfirmed(answer, batch))) {
      // A cancelled item may now stay or be lost, so there is no use in asking what became of it.
      this.#doubted.clear();
      this.#isBlocked = false;
      return this.ask();
    }
    this.#onAnswer(answer, batch, tries, replicas === 0 || ending !== undefined);
  }

  /** Waits for the replicas, if acting on `answer` would tell some caller that a write has succeeded. */
  async #isConfirmed({ status, words }: Answer, batch: Offer[]): Promise<boolean> {
    const through = Number(words[0]);
    const isAwaited = batch.length + this.#doubted.size + this.#pending.size > 0;
    const hasAdded = isAwaited && through > this.#confirmedNumber;
    const hasEnded = status === 'ended' && this.#completions.head !== undefined;
    if (!hasAdded && !hasEnded) return true;
    if (!(await this.isReplicated(this.#serial))) return false;
    this.#confirmedNumber = through;
    return true;
  }

  /** `coversEnd` is false if a completion that was asked for after the command still needs confirming. */
  #onAnswer(
    { status, words, items }: Answer,
    batch: Offer[],
    tries: Offer[],
    coversEnd: boolean,
  ): void {
    const through = Number(words[0]);
    // The first two have those that were cancelled meanwhile.
    for (const offers of [batch, this.#doubted, this.#pending]) {
      for (const offer of offers) {
        if (offer.number > through) break;
        offer.isAdded = true;
      }
    }
    this.#doubted.clear();
    const addedCount = this.offers.serve();
    const isFull = status === 'full';
    const size = 2 * (isFull ? addedCount : this.#batchSize);
    this.#batchSize = Math.min(Math.max(size, SMALL_BATCH), MAX_BATCH);
    this.#isBlocked = isFull && this.hasPlace;
    if (isFull) this.#reject(tries, REFUSED);
    if (status === 'ended') {
      this.#reject(this.#pending, completedError(this.target, loadError(items[0]!)));
      if (coversEnd) this.#completions.wake();
    }
    const isDue = this.#pending.size > 0 ? !this.#isBlocked : this.hasPlace;
    if (isDue || this.#completions.head) this.ask();
    else if (this.#owesFarewell) this.#linger.set(now() + LINGER, () => this.ask());
  }

  #giveUp(error: unknown, batch: Offer[]): void {
    const completions = this.#completions;
    this.#hasStrayCopy = true;
    this.#isBlocked = this.#owesFarewell = false;
    this.#doubted.clear();
    this.leaveLine();
    this.#reject(this.#pending, error);
    // A server that is out of memory has refused only the items, and will take the ending by itself.
    if (batch.length > 0 && OUT_OF_MEMORY.test(messageOf(error)) && completions.head)
      return this.ask();
    while (completions.head) completions.cancel(completions.head, error);
  }

  #reject(offers: Iterable<Offer>, reason: unknown): void {
    for (const { waiter } of offers) this.offers.cancel(waiter!, reason);
  }

  #forget(offer: Offer): void {
    this.#pending.delete(offer);
    this.#tries.delete(offer);
  }
}
