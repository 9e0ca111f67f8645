import type { CheckedWaitOptions, Queue } from '@asyncex/core/internal';
import { retryTime } from '../connection/lease.js';
import { now, waitUntil } from '../connection/timer.js';
import { waitOrTry } from '../connection/wait-or-try.js';
import type { FailedSelection } from './failed-selection.js';
import type { ItemFormat } from './items.js';
import { Retrier } from './retrier.js';
import { loadError, request, type Answer, type QueueTarget } from './target.js';

/**
 * An item that is not delivered again unless you retry it. It has used up its attempts, or the
 * `shouldRetry` option of `process` returned false for it, or its bytes could not be decoded. Other
 * queues call this a dead letter.
 */
export interface RedisFailedItem<T> {
  /**
   * The id to pass to `retryFailed` or `removeFailed`. If a retried item fails again, it gets a new
   * id.
   */
  id: string;
  /** When the item was moved to the failed items, in Unix ms on the server's clock. */
  failedAt: number;
  /** The item, or `undefined` if its bytes cannot be decoded. */
  value: T | undefined;
  /** An error with the name, message and code of the item's last error. */
  error: Error;
  /** The item's bytes, as they are stored. */
  bytes: Uint8Array;
}

/** Lists, retries and removes a queue's failed items. Each command handles one page of them. */
export class FailedItems<T> {
  readonly #target: QueueTarget;
  readonly #format: ItemFormat<T>;
  readonly #retriers = new Set<Retrier>();

  constructor(target: QueueTarget, format: ItemFormat<T>) {
    this.#target = target;
    this.#format = format;
  }

  /** The local queues in which pending `retryFailed` calls wait. */
  get queues(): Queue[] {
    return [...this.#retriers].map((retrier) => retrier.waits);
  }

  async *list(): AsyncIterableIterator<RedisFailedItem<T>> {
    const last = await this.#findLast();
    for (let after: string | undefined = '0-0'; after;) {
      const { status, words, items } = await this.#request('failed', `range ${after} ${last}`);
      for (const [index, id] of words.entries()) {
        const bytes = items[2 * index]!;
        yield {
          id,
          // The id of a stream entry starts with the time at which it was added.
          failedAt: parseInt(id),
          value: this.#tryDecode(bytes),
          error: loadError(items[2 * index + 1]!)!,
          bytes: new Uint8Array(bytes),
        };
      }
      after = status === 'more' ? words.at(-1) : undefined;
    }
  }

  async retry(selection: FailedSelection, options: CheckedWaitOptions): Promise<number> {
    if (selection.isDone) return 0;
    const retrier = new Retrier(this.#target, selection);
    this.#retriers.add(retrier);
    try {
      const { label } = this.#target;
      return (await waitOrTry(label, options, (...args) => retrier.run(...args))).count;
    } finally {
      this.#retriers.delete(retrier);
    }
  }

  async remove(selection: FailedSelection): Promise<number> {
    if (selection.needsLast) selection.last = await this.#findLast();
    const id = this.#target.link.newId();
    let removedCount = 0;
    while (!selection.isDone) {
      const { status, words } = await this.#request('remove', selection.page, id);
      removedCount = Math.max(removedCount, Number(words[1]));
      selection.advance(status, Number(words[2]));
    }
    // Delete the server's record of this call. A failure does not matter: the items are gone, and
    // the record expires by itself.
    if (removedCount > 0) await request(this.#target, 'finish', '', id).catch(() => {});
    return removedCount;
  }

  /**
   * Sends one command. If it fails with an error that may go away, it is retried for up to `lease`
   * ms. Otherwise one dropped connection would end a long listing of failed items.
   */
  async #request(action: string, terms?: string, id?: string): Promise<Answer> {
    const { link, lease } = this.#target;
    const deadline = now() + lease;
    for (;;) {
      try {
        return await request(this.#target, action, terms, id);
      } catch (error) {
        if (!link.isPassing(error) || retryTime(lease) >= deadline) throw error;
        await waitUntil(retryTime(lease));
      }
    }
  }

  async #findLast(): Promise<string> {
    return (await this.#request('last')).words[1]!;
  }

  #tryDecode(bytes: Buffer): T | undefined {
    try {
      return this.#format.decode(bytes);
    } catch {
      return undefined;
    }
  }
}
