import { badArgument } from '@asyncex/core/internal';
import { MAX_BATCH } from './target.js';

/** Which failed items a call is about: those with these ids, or all that have failed so far. */
type FailedIds = readonly string[] | 'all';

const isId = (id: unknown): boolean =>
  typeof id === 'string' &&
  /^\d{1,20}-\d{1,20}$/.test(id) &&
  id.split('-').every((part) => BigInt(part) < 2n ** 64n);

/** The failed items that `retryFailed` or `removeFailed` has yet to deal with, a page at a time. */
export class FailedSelection {
  /** For 'all', the id up to which items had failed when the call began. The server has to be asked. */
  last: string | undefined;
  readonly #ids: string[] | undefined;
  #position = 0;
  #isDone: boolean;

  /** Throws if `ids` is bad. Every id is checked here, so that a bad one changes nothing. */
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

  /** The words that select the next page. A range can start at 0, since earlier pages are deleted. */
  get page(): string {
    if (!this.#ids) return `range 0-0 ${this.last}`;
    return this.#ids.slice(this.#position, this.#position + MAX_BATCH).join(' ');
  }

  /** Takes in the reply to a page. `script/failed.lua` explains its words. */
  advance(status: string, usedCount: number): void {
    this.#position += usedCount;
    this.#isDone = this.#ids ? this.#position === this.#ids.length : status === 'done';
  }
}
