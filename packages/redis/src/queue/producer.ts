// An item stays in this process until the server has room for it. So an `enqueue` that is cancelled
// while it waits for room adds nothing.
//
// Each item has a number, and the server keeps a receipt with the last number that it added for
// this producer. If a reply is lost and we resend the items, the receipt stops them from being
// added twice.
//
// If the server has replicas, its answer counts only once they have confirmed the write. Until then
// we keep resending the same items. A server that already added them skips them, because it has
// recorded their numbers, and a new master that lacks them adds them.

import type { CheckedWaitOptions } from '@asyncex/core/internal';
import { CallQueue } from '../connection/call-queue.js';
import type { Item } from '../drivers/driver.js';
import { messageOf } from '../errors.js';
import { OUT_OF_MEMORY } from '../connection/faults.js';
import { now, Timer, waitUntil } from '../connection/timer.js';
import { REFUSED } from '../connection/tries.js';
import { REPLICA_PATIENCE } from '../servers/master.js';
import { GRACE, QueueMember, type Trail } from './member.js';
import type { Uniqueness } from './options.js';
import { completedError, loadError, MAX_BATCH, type Answer } from './target.js';

/** We stop adding items to a command once it has about this many bytes. */
const BATCH_BYTES = 256 * 1024;
/**
 * After the queue has been full, we send smaller batches, because items that do not fit must be
 * sent again. This is the lower limit on the batch size.
 */
const SMALL_BATCH = 16;
/**
 * For how many ms after our last item we leave the server's record of our progress (the receipt) in
 * place, in case more items follow.
 */
const LINGER = 100;

/** An item that is waiting to be added. */
interface Offer {
  readonly number: number;
  readonly bytes: Item;
  readonly isTry: boolean;
  isCancelled?: boolean;
  /** Set for `enqueueOnce`. */
  readonly once: Uniqueness | undefined;
  /** True once the server has added the item, and false once it has skipped it as a duplicate. */
  isAdded?: boolean;
  /**
   * Set while a command that contains this item is in flight. It resolves once that command's
   * answer has been handled.
   */
  verdict?: Promise<void> | undefined;
}

/** Adds one queue object's items, in order, and completes the queue after them. */
export class Producer extends QueueMember {
  readonly offers = new CallQueue<Offer, boolean>(this.target.context, this, {
    operation: 'enqueue',
    canGrant: (offer) => offer.isAdded !== undefined,
    grant: (offer) => offer.isAdded!,
    onWait: (offer) => {
      if (offer.isTry || !this.#isBlocked) this.ask();
    },
    onLeave: (offer) => {
      offer.isCancelled = true;
      if (offer.verdict) this.withdrawIfUnsent();
    },
  });

  /** The pending calls of `completeAdding`. The server's answer wakes them all. */
  readonly #completions = new CallQueue<{ ending: string }, void>(this.target.context, this, {
    operation: 'completeAdding',
    canGrant: () => false,
    grant: () => {},
    onWait: () => this.ask(),
    onLeave: () => this.withdrawIfUnsent(),
    isPinned: true,
  });

  /**
   * The items that were sent in a command that failed, so that we do not know whether they were
   * added. The server's next answer tells us.
   */
  readonly #doubted = new Set<Offer>();
  readonly #linger = new Timer({ keepsAlive: false });
  #lastNumber = 0;
  #serial = 0;
  /** The number of the last item that the replicas are known to have. */
  #confirmedNumber = 0;
  /** The number of the last item whose caller we have given the server's answer. */
  #heardNumber = 0;
  #batchSize = MAX_BATCH;
  /**
   * Whether we are waiting in the server's line for room. We then send no batch until the server
   * wakes us.
   */
  #isBlocked = false;
  #wasPushed = false;
  /** Whether the last command carried any items. */
  #hasSentItems = false;
  /**
   * Whether the server still has a record of our progress or our place in line, which one more
   * command must delete.
   */
  #owesFarewell = false;
  /**
   * Whether a duplicate of some command may still reach the server. If so, the server must keep its
   * record of which items we have added, so that the duplicate does not add them again.
   */
  #hasStrayCopy = false;

  /**
   * Resolves with true once the server has the item, or with false if it remembers the id in
   * `once`. A try is refused if there is no room.
   */
  async add(
    bytes: Item,
    isTry: boolean,
    options: CheckedWaitOptions,
    once?: Uniqueness,
  ): Promise<boolean> {
    if (this.#completions.first) throw completedError(this.target, undefined);
    const offer: Offer = { number: ++this.#lastNumber, bytes, isTry, once };
    try {
      return await this.offers.add(offer, options);
    } catch (error) {
      if (error === REFUSED) throw error;
      // The wait was cancelled, but its item may already be on its way. Wait briefly for the
      // answer, so that we resolve if the item was added.
      const deadline = now() + GRACE;
      if (offer.verdict) await waitUntil(deadline, offer.verdict);
      // If the master has answered, only a dead replica can be keeping us, and that ends soon.
      if (offer.verdict && this.isReplicating && this.target.link.mayStall(this.target)) {
        await waitUntil(deadline + REPLICA_PATIENCE, offer.verdict);
      }
      if (offer.verdict) this.command?.withdraw();
      while (this.#doubted.has(offer) && now() < deadline) await waitUntil(deadline, this.sync());
      if (offer.isAdded !== undefined) return offer.isAdded;
      if (this.hasPlace && this.offers.size === 0) await this.flush();
      throw error;
    }
  }

  /**
   * Completes the queue. `ending` is the error for consumers, as JSON, or empty for a normal end.
   * If the queue is already completed, the earlier ending stays.
   */
  complete(ending: string, options: CheckedWaitOptions): Promise<void> {
    return this.#completions.add({ ending }, options);
  }

  /**
   * Resolves once the server has answered the next command, or that command has failed for good.
   */
  nextAnswer(): Promise<void> {
    return this.sync();
  }

  override onPush(): void {
    this.#wasPushed = true;
    this.ask();
  }

  protected async exchange(): Promise<void> {
    const hasWork = this.offers.size + this.#completions.size > 0;
    if (!hasWork && !this.hasPlace && !this.#owesFarewell) return this.leaveLine();
    this.#linger.clear();
    // If an item's wait was cancelled and we do not know whether the item was added, find out
    // before sending more. The server records only the number of the last item that it added, so
    // once a later item is added, we could not tell.
    const mustAsk = [...this.#doubted].some((offer) => offer.isCancelled);
    const batch = mustAsk ? [] : this.#nextBatch();
    this.#wasPushed = false;
    this.#hasSentItems = batch.length > 0;
    const offered = this.#offer(batch).finally(() => {
      for (const offer of batch) offer.verdict = undefined;
    });
    const verdict = offered.catch(() => {});
    for (const offer of batch) offer.verdict = verdict;
    await offered;
  }

  protected fail(error: unknown): void {
    this.#hasStrayCopy = true;
    this.#isBlocked = this.#owesFarewell = false;
    this.#doubted.clear();
    this.leaveLine();
    this.offers.rejectAll(error);
    // A server that is out of memory refuses new items, but accepts a command that only completes
    // the queue. So if `completeAdding` is pending, send it again without the items.
    if (this.#hasSentItems && OUT_OF_MEMORY.test(messageOf(error))) this.ask();
    else this.#completions.rejectAll(error);
  }

  #nextBatch(): Offer[] {
    // With no room for us, only an item that has since become a duplicate can get anywhere.
    const { first } = this.offers;
    if (this.#isBlocked && !this.#wasPushed) return first?.once ? [first] : [];
    const batch: Offer[] = [];
    let size = 0;
    for (const offer of this.offers) {
      size += offer.bytes.length + (offer.once?.id.length ?? 0);
      if (batch.push(offer) >= this.#batchSize || size >= BATCH_BYTES) break;
    }
    return batch;
  }

  async #offer(batch: Offer[]): Promise<void> {
    const { maxCount, lease } = this.target;
    const ending = this.#completions.first?.ending;
    const waits = this.offers.hasWaits;
    this.offers.onCommand();
    const keeps = batch.length > 0 || this.#hasStrayCopy;
    // As in the in-process queue, items that were enqueued before `completeAdding` are added first,
    // as far as they fit.
    const ends = ending === undefined ? 'no' : batch.length < this.offers.size ? 'full' : 'now';
    // If the user left out `maxCount`, the value here is 'any', which accepts the limit that the
    // server has stored. But for a producer with items to add, leaving it out means no limit
    // ('none').
    const bound = this.offers.size > 0 ? maxCount.replace('any', 'none') : maxCount;
    const numbers = batch.map(({ number, once }) => (once ? `${number}:${once.within}` : number));
    const terms = `${++this.#serial} ${lease} ${+waits} ${+keeps} ${ends} ${this.#heardNumber}`;
    const answer = await this.#sendBatch(
      `add ${this.id} ${bound} ${terms} ${numbers.join(' ')}`,
      ending ?? '',
      batch,
    );
    this.#owesFarewell = keeps && !this.#hasStrayCopy;
    const coversEnd = answer.status === 'ended' && ending !== undefined;
    await this.#confirmAnswer(answer, keeps, coversEnd);
    this.#onAnswer(answer, batch, coversEnd);
  }

  async #sendBatch(line: string, ending: string, batch: Offer[]): Promise<Answer> {
    const trail: Trail = {};
    const items: Item[] = [ending];
    for (const { bytes, once } of batch) {
      items.push(bytes);
      if (once) items.push(once.id);
    }
    try {
      return await this.send(line, items, trail);
    } catch (error) {
      if (trail.sentAt !== undefined) {
        this.#owesFarewell = true;
        for (const offer of batch) this.#doubted.add(offer);
      }
      throw error;
    } finally {
      this.#hasStrayCopy ||= trail.hasStrayCopy === true;
    }
  }

  /**
   * If `answer` would tell some caller that its write has succeeded, waits until the replicas have
   * confirmed that write. `hasReceipt` says whether the command made the server store a receipt.
   */
  async #confirmAnswer({ words }: Answer, hasReceipt: boolean, coversEnd: boolean): Promise<void> {
    const through = Number(words[0]);
    const isAwaited = this.#hasSentItems || this.#doubted.size + this.offers.size > 0;
    const hasAdded = hasReceipt && isAwaited && through > this.#confirmedNumber;
    if (!hasAdded && !coversEnd) return;
    try {
      await this.confirm(hasAdded ? this.#serial : 'end');
      if (hasAdded) this.#confirmedNumber = through;
    } catch (error) {
      // A failover may still undo the write. The server's answer about whether a cancelled item
      // was added would prove nothing, so do not ask.
      this.#doubted.clear();
      this.#isBlocked = false;
      throw error;
    }
  }

  /**
   * Handles the server's answer. `coversEnd` says whether the answer may resolve pending
   * `completeAdding` calls. It is false if those calls were made after the command was sent, and so
   * still need the replicas to confirm them.
   */
  #onAnswer({ status, words, items }: Answer, batch: Offer[], coversEnd: boolean): void {
    const through = Number(words[0]);
    const skipped = new Set(words.slice(1).map(Number));
    this.#heardNumber = Math.max(this.#heardNumber, through);
    // Every item up to the number `through` was added or skipped. `offers` lacks the items whose
    // waits were cancelled, so look in `batch` and `#doubted` too.
    for (const offers of [batch, this.#doubted, this.offers]) {
      for (const offer of offers) {
        if (offer.number > through) break;
        offer.isAdded = !skipped.has(offer.number);
      }
    }
    this.#doubted.clear();
    const addedCount = this.offers.queue.serve();
    const isFull = status === 'full';
    const size = 2 * (isFull ? addedCount : this.#batchSize);
    this.#batchSize = Math.min(Math.max(size, SMALL_BATCH), MAX_BATCH);
    this.#isBlocked = isFull && this.hasPlace;
    if (isFull) this.offers.rejectTries();
    if (status === 'ended') {
      this.offers.rejectAll(completedError(this.target, loadError(items[0]!)));
      if (coversEnd) this.#completions.queue.wake();
    }
    const mustAsk = this.offers.size > 0 ? !this.#isBlocked : this.hasPlace;
    if (mustAsk || this.#completions.first) this.ask();
    else if (this.#owesFarewell) this.#linger.set(now() + LINGER, () => this.ask());
  }
}
