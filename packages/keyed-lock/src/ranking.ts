/**
 * Puts ids of any type in one order. An id keeps its rank while any pending `lockAll` names it, so
 * all that could wait for each other agree on the order, and no rank is kept for longer.
 */
export class Ranking<Id> {
  readonly #entries = new Map<Id, { readonly rank: number; users: number }>();
  #nextRank = 0;

  /** Whether no `lockAll` is pending. */
  get isEmpty(): boolean {
    return this.#entries.size === 0;
  }

  /** Returns `ids` in order. Pass the result to `leave` once the order no longer matters. */
  enter(ids: Set<Id>): Id[] {
    const ranked = Array.from(ids, (id) => {
      const entry = this.#entries.get(id) ?? { rank: this.#nextRank++, users: 0 };
      entry.users++;
      this.#entries.set(id, entry);
      return { id, rank: entry.rank };
    });
    return ranked.sort((a, b) => a.rank - b.rank).map(({ id }) => id);
  }

  leave(ids: Id[]): void {
    for (const id of ids) if (--this.#entries.get(id)!.users === 0) this.#entries.delete(id);
  }
}
