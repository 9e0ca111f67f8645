/**
 * Gives ids of any type a consistent order, by numbering each id when it is first seen. An id keeps
 * its number, or rank, for as long as any pending `lockAll` includes it. So all the calls that
 * could wait for each other agree on the order, and an unused id takes no memory.
 */
export class Ranking {
  readonly #entries = new Map<unknown, { readonly rank: number; users: number }>();
  #nextRank = 0;

  /** Whether no `lockAll` is pending. */
  get isEmpty(): boolean {
    return this.#entries.size === 0;
  }

  /**
   * Returns `ids` sorted by rank. Pass the result to `leave` when the `lockAll` call stops waiting.
   */
  enter(ids: Iterable<unknown>): unknown[] {
    const ranked = Array.from(ids, (id) => {
      const entry = this.#entries.get(id) ?? { rank: this.#nextRank++, users: 0 };
      entry.users++;
      this.#entries.set(id, entry);
      return { id, rank: entry.rank };
    });
    return ranked.sort((a, b) => a.rank - b.rank).map(({ id }) => id);
  }

  leave(ids: unknown[]): void {
    for (const id of ids) if (--this.#entries.get(id)!.users === 0) this.#entries.delete(id);
  }
}
