// Deadlock is decided by reduction. Begin by supposing that every wait is stuck, and with it every
// hold that it was made under. Then free each wait that the holds which are not stuck could satisfy,
// and each hold that has no stuck wait left, until nothing changes. What remains can never move.

import { blockedWaits, type Obstacle } from './blocking.js';
import type { GuardWait, Resource, WaitGraph } from './graph.js';
import { holdsAround, type HoldRecord, type WaitRecord } from '../record/records.js';

/** One step of a cycle. The next step's wait was made under the first of `holds`. */
export interface CycleStep extends Obstacle {
  readonly wait: GuardWait;
}

export interface Deadlock {
  readonly cycle: CycleStep[];
  /** Every wait that is stuck in the cycle or behind it. */
  readonly waits: GuardWait[];
}

/** The deadlocks that exist if each wait made by `madeBy` is awaited by the callbacks around it. */
export function findDeadlocks(graph: WaitGraph, madeBy: number = Infinity): Deadlock[] {
  const stuck = reduce(graph, madeBy);
  const firstStuckInside = new Map<HoldRecord, GuardWait>();
  for (const wait of graph.waits as GuardWait[]) {
    if (!stuck.has(wait)) continue;
    for (const hold of holdsAround(wait)) {
      if (!firstStuckInside.has(hold)) firstStuckInside.set(hold, wait);
    }
  }

  // Each stuck wait leads to a stuck hold and on to another stuck wait, so every walk ends in a cycle.
  const deadlocks: Deadlock[] = [];
  const deadlockOf = new Map<WaitRecord, Deadlock>();
  for (let wait of graph.waits as GuardWait[]) {
    if (!stuck.has(wait)) continue;
    const walk = new Set<GuardWait>();
    while (!deadlockOf.has(wait) && !walk.has(wait)) {
      walk.add(wait);
      wait = firstStuckInside.get(stuck.get(wait)!.holds[0]!)!;
    }
    let deadlock = deadlockOf.get(wait);
    if (!deadlock) {
      const steps = [...walk];
      const cycle = steps.slice(steps.indexOf(wait)).map((wait) => ({ wait, ...stuck.get(wait)! }));
      deadlocks.push((deadlock = { cycle, waits: [] }));
    }
    for (const step of walk) {
      deadlockOf.set(step, deadlock);
      deadlock.waits.push(step);
    }
  }
  return deadlocks;
}

function reduce(graph: WaitGraph, madeBy: number): Map<GuardWait, Obstacle> {
  const suspects = new Set(graph.resources.flatMap(({ waits }) => waits));
  const stuckWaitsInside = new Map<HoldRecord, number>();
  const count = (wait: WaitRecord, change: number): HoldRecord[] => {
    const holds = wait.since <= madeBy ? holdsAround(wait) : [];
    for (const hold of holds)
      stuckWaitsInside.set(hold, (stuckWaitsInside.get(hold) ?? 0) + change);
    return holds;
  };
  const isStuck = (hold: HoldRecord): boolean => Boolean(stuckWaitsInside.get(hold));
  for (const wait of suspects) count(wait, 1);

  const stuck = new Map<GuardWait, Obstacle>();
  // A set visits what is added while it is iterated, so it is the work list.
  const toCheck = new Set<Resource>(graph.resources);
  for (const resource of toCheck) {
    toCheck.delete(resource);
    const blocked = blockedWaits(resource, resource.holds.filter(isStuck));
    for (const wait of resource.waits) {
      const obstacle = blocked.get(wait);
      if (obstacle) stuck.set(wait, obstacle);
      else if (suspects.delete(wait)) {
        stuck.delete(wait);
        for (const hold of count(wait, -1)) {
          const freed = !isStuck(hold) && graph.resourceOf(hold);
          if (freed) toCheck.add(freed);
        }
      }
    }
  }
  return stuck;
}
