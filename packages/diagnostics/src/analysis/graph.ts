import {
  addTo,
  holdsAround,
  type HoldRecord,
  type Key,
  type Need,
  type PrimitiveRecord,
} from '../record/records.js';
import type { WaitRecord } from '../record/records.js';

/** A wait whose result is a guard, such as `lock()`. A wait on an event or a queue is not one. */
export type GuardWait = WaitRecord & { readonly need: Need };

/** Something that tasks compete to hold: a whole primitive, or one id of a keyed lock. */
export interface Resource {
  readonly primitive: PrimitiveRecord;
  readonly key: Key | undefined;
  readonly holds: HoldRecord[];
  /** The waits, in order of arrival. There is always at least one. */
  readonly waits: GuardWait[];
}

/** Who waits for whom, at one moment. */
export class WaitGraph {
  readonly resources: Resource[] = [];
  /** Every wait, oldest first, including waits that return no guard, such as on an event. */
  readonly waits: WaitRecord[];
  readonly #resourceOf = new Map<WaitRecord | HoldRecord, Resource>();
  readonly #waitsInside = new Map<HoldRecord, WaitRecord[]>();

  constructor(primitives: Iterable<PrimitiveRecord>) {
    const all = [...primitives];
    for (const primitive of all) if (primitive.waits.size > 0) this.#addResources(primitive);
    this.waits = all.flatMap(({ waits }) => [...waits]).sort((a, b) => a.since - b.since);
    for (const wait of this.waits) {
      for (const hold of holdsAround(wait)) addTo(this.#waitsInside, hold, wait);
    }
  }

  /**
   * Returns the resource that a waiter wants or a holder has. Returns `undefined` for a wait that
   * returns no guard, and for the holder of a resource that nobody is waiting for.
   */
  resourceOf(party: WaitRecord | HoldRecord): Resource | undefined {
    return this.#resourceOf.get(party);
  }

  /**
   * The pending waits that a task began while it held the lock that `hold` records, oldest first.
   */
  waitsInside(hold: HoldRecord): readonly WaitRecord[] {
    return this.#waitsInside.get(hold) ?? [];
  }

  #addResources(primitive: PrimitiveRecord): void {
    const byId = new Map<unknown, Resource>();
    for (const wait of primitive.waits) {
      if (!wait.need) continue;
      const { key } = wait.need;
      let resource = byId.get(key?.id);
      if (!resource) {
        resource = { primitive, key, holds: [], waits: [] };
        byId.set(key?.id, resource);
        this.resources.push(resource);
      }
      resource.waits.push(wait as GuardWait);
      this.#resourceOf.set(wait, resource);
    }
    for (const hold of primitive.holds) {
      const resource = byId.get(hold.need.key?.id);
      if (!resource) continue;
      resource.holds.push(hold);
      this.#resourceOf.set(hold, resource);
    }
  }
}
