import { badArgument } from '@asyncex/core/internal';
import { MAX_BATCH } from './target.js';

/** Which failed items a call applies to: those with these ids, or all that have failed so far. */
type FailedIds = readonly string[] | 'all';

const isId = (id: unknown): boolean =>
  typeof id === 'string' &&
  /^\d{1,20}-\d{1,20}$/.test(id) &&
  id.split('-').every((part) => BigInt(part) < 2n ** 64n);

/**
 * The failed items that a `retryFailed` or `removeFailed` call has not handled yet. The call
 * handles them one page at a time.
 */
export class FailedSelection {
  /**
   * If the caller asked for `'all'` failed items, the id that separates the items which had already
   * failed from any that fail later. The server supplies this id.
   */
  last: string | undefined;
  readonly #ids: string[] | undefined;
  #position = 0;
  #isDone: boolean;

  /**
   * Throws if `ids` is invalid. All the ids are checked before any command is sent, so a bad id
   * changes nothing.
   */
  constructor(ids: FailedIds) {
    if (ids !== 'all' && !Array.isArray(ids)) throw badArgument('ids', ids, "an array or 'all'");
    this.#ids = ids === 'all' ? undefined : [...ids];
    const bad = this.#ids?.findIndex((id) => !isId(id)) ?? -1;
    if (bad >= 0) throw badArgument(`ids[${bad}]`, this.#ids![bad], 'an id from failed()');
    this.#isDone = this.#ids?.length === 0;
  }

  get needsLast(): boolean {
    return !this.#ids && this.last === undefined;
  }

  get isDone(): boolean {
    return this.#isDone;
  }

  /**
   * The part of a command that selects the next page of failed items. A range can always start at
   * the id `0-0`, because the items of earlier pages have been deleted from the failed items.
   */
  get page(): string {
    if (!this.#ids) return `range 0-0 ${this.last}`;
    return this.#ids.slice(this.#position, this.#position + MAX_BATCH).join(' ');
  }

  /** Moves on after the server's reply for one page. `script/failed.lua` explains the reply. */
  advance(status: string, usedCount: number): void {
    this.#position += usedCount;
    this.#isDone = this.#ids ? this.#position === this.#ids.length : status === 'done';
  }
}
