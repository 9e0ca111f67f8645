// Finds deadlocks by graph reduction. Start by assuming that every wait is stuck. A held lock (a
// "hold") is stuck if its task has a stuck wait, because the task cannot release the lock until
// that wait ends. Then repeat two steps until nothing changes:
// - Mark a wait as not stuck if it could be granted once all the holds that are not stuck have
//   ended.
// - Mark a hold as not stuck if its task has no stuck wait left.
//
// The waits and holds that remain can never make progress.

import { blockedWaits, type Obstacle } from './blocking.js';
import type { GuardWait, Resource, WaitGraph } from './graph.js';
import { holdsAround, type HoldRecord, type WaitRecord } from '../record/records.js';

/**
 * One step of a deadlock's cycle: a wait, and the holders (`holds`) that block it. The first of
 * those holders is the task that makes the next step's wait.
 */
export interface CycleStep extends Obstacle {
  readonly wait: GuardWait;
}

export interface Deadlock {
  readonly cycle: CycleStep[];
  /** Every wait that is stuck, either in the cycle or behind it. */
  readonly waits: GuardWait[];
}

/**
 * Finds the deadlocks. If a wait began at or before the time `madeBy`, we assume that its task
 * awaits it, and so cannot release any lock until the wait ends.
 */
export function findDeadlocks(graph: WaitGraph, madeBy: number = Infinity): Deadlock[] {
  const stuck = reduce(graph, madeBy);
  const firstStuckInside = new Map<HoldRecord, GuardWait>();
  for (const wait of graph.waits as GuardWait[]) {
    if (!stuck.has(wait)) continue;
    for (const hold of holdsAround(wait)) {
      if (!firstStuckInside.has(hold)) firstStuckInside.set(hold, wait);
    }
  }

  // Each stuck wait is blocked by a holder that has a stuck wait of its own. So following the links
  // from wait to holder to wait always ends in a cycle.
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
  // Iterating over a `Set` also visits the items that are added along the way, so it can serve as
  // the work list.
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
