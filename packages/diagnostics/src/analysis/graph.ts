import {
  addTo,
  holdsAround,
  type HoldRecord,
  type Key,
  type Need,
  type PrimitiveRecord,
} from '../record/records.js';
import type { WaitRecord } from '../record/records.js';

/** A wait that gives a guard. */
export type GuardWait = WaitRecord & { readonly need: Need };

/** What waits for guards compete for: a primitive, or one id of a keyed lock. */
export interface Resource {
  readonly primitive: PrimitiveRecord;
  readonly key: Key | undefined;
  readonly holds: HoldRecord[];
  /** In order of arrival. Never empty. */
  readonly waits: GuardWait[];
}

/** Who waits for whom, at one moment. */
export class WaitGraph {
  readonly resources: Resource[] = [];
  /** Every wait, for a guard or not, oldest first. */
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

  /** Undefined for a wait that gives no guard, and for a hold that nobody waits for. */
  resourceOf(party: WaitRecord | HoldRecord): Resource | undefined {
    return this.#resourceOf.get(party);
  }

  /** The pending waits that were made under `hold`, oldest first. */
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
