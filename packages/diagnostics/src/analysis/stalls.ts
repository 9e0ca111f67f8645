import type { Resource, WaitGraph } from './graph.js';
import type { HoldRecord, WaitRecord } from '../record/records.js';

/** Picks the stalls that are news, so that one problem gives one report however long it lasts. */
export class Stalls {
  /** The holds that a report has shown. */
  readonly #blamed = new WeakSet<HoldRecord>();
  /** The waits that were pending while their resource was known to be stalled. */
  readonly #covered = new WeakSet<WaitRecord>();

  /**
   * The new stalls among the waits made by `madeBy`, each as a chain: what is waited for, what its
   * holders wait for, and so on to the cause.
   */
  findNew(
    graph: WaitGraph,
    madeBy: number,
    isExcused: (wait: WaitRecord) => boolean,
  ): Resource[][] {
    const stalled = graph.resources.filter(({ waits }) =>
      waits.some((wait) => wait.since <= madeBy && !isExcused(wait)),
    );
    // Begin at the far end of each chain, so that its report has all of it.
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

  /** A backlog that keeps moving is one problem. It is a new one when new holders stop it dead. */
  #isKnown({ holds, waits }: Resource, madeBy: number): boolean {
    if (holds.some((hold) => this.#blamed.has(hold))) return true;
    const hasStopped = holds.length > 0 && holds.every(({ since }) => since <= madeBy);
    return !hasStopped && waits.some((wait) => this.#covered.has(wait));
  }
}

/** What the holders of `resource` wait for, if every one of them waits for a guard. */
function causeOf({ holds }: Resource, graph: WaitGraph): Resource | undefined {
  const awaited = holds.map((hold) => graph.waitsInside(hold).find(({ need }) => need));
  return awaited[0] && awaited.every(Boolean) ? graph.resourceOf(awaited[0]) : undefined;
}
