import type { Resource, WaitGraph } from './graph.js';
import type { HoldRecord, WaitRecord } from '../record/records.js';

/**
 * Finds the stalls that have not been reported yet, so that one problem gives one report however
 * long it lasts.
 */
export class Stalls {
  /** The lock holders that have already appeared in a stall report. */
  readonly #blamed = new WeakSet<HoldRecord>();
  /** The waits that belong to a stall that has already been found. */
  readonly #covered = new WeakSet<WaitRecord>();

  /**
   * Returns the new stalls among the waits that began at or before the time `madeBy`. Each stall is
   * a chain of locks: first the lock that a stalled task waits for, then the lock that the holders
   * of the first are waiting for, and so on to the cause.
   */
  findNew(
    graph: WaitGraph,
    madeBy: number,
    isExcused: (wait: WaitRecord) => boolean,
  ): Resource[][] {
    const stalled = graph.resources.filter(({ waits }) =>
      waits.some((wait) => wait.since <= madeBy && !isExcused(wait)),
    );
    // Start with the resources that are not the cause of another stall, so that each report has the
    // whole chain.
    const causes = new Set(stalled.map((resource) => causeOf(resource, graph)));
    stalled.sort((a, b) => Number(causes.has(a)) - Number(causes.has(b)));

    const news: Resource[][] = [];
    const seen = new Set<Resource>();
    for (const resource of stalled) {
      if (seen.has(resource)) continue;
      const chain = new Set<Resource>();
      let link: Resource | undefined = resource;
      for (; link && !seen.has(link); link = causeOf(link, graph)) {
        chain.add(link);
        seen.add(link);
      }
      const joinsAnother = link !== undefined && !chain.has(link);
      const links = [...chain];
      if (!joinsAnother && !links.some((each) => this.#isKnown(each, madeBy))) {
        news.push(links);
        for (const { holds } of links) for (const hold of holds) this.#blamed.add(hold);
      }
      for (const { waits } of links) for (const wait of waits) this.#covered.add(wait);
    }
    return news;
  }

  /**
   * Whether the stall on this resource has been reported. A long queue that keeps moving counts as
   * one stall. If new holders then stop the queue from moving at all, that counts as a new stall.
   */
  #isKnown({ holds, waits }: Resource, madeBy: number): boolean {
    if (holds.some((hold) => this.#blamed.has(hold))) return true;
    const hasStopped = holds.length > 0 && holds.every(({ since }) => since <= madeBy);
    return !hasStopped && waits.some((wait) => this.#covered.has(wait));
  }
}

/**
 * If every holder of `resource` is itself waiting for a guard, returns the resource that the first
 * holder waits for.
 */
function causeOf({ holds }: Resource, graph: WaitGraph): Resource | undefined {
  const awaited = holds.map((hold) => graph.waitsInside(hold).find(({ need }) => need));
  return awaited[0] && awaited.every(Boolean) ? graph.resourceOf(awaited[0]) : undefined;
}
