// Works out which waits for one lock or semaphore can never succeed unless certain holders release
// it. This code mirrors how the primitives decide whom to serve. Where it lacks information, it
// assumes that the wait can succeed, so that a guess never causes a deadlock report.

import type { GuardWait, Resource } from './graph.js';
import {
  permitsOf,
  stateOf,
  threadsOf,
  type HoldRecord,
  type HoldMode,
  type Need,
} from '../record/records.js';

/** Why a wait cannot be granted. */
export interface Obstacle {
  /**
   * The wait that is blocked directly by `holds`. It is either the wait that this obstacle
   * explains, or another wait that is ahead in the queue.
   */
  readonly front: GuardWait;
  /** The holds that block `front`. There is always at least one. */
  readonly holds: readonly HoldRecord[];
}

const KEPT_OUT_BY: Record<HoldMode, readonly HoldMode[]> = {
  read: ['exclusive', 'upgrade'],
  upgradeable: ['exclusive', 'upgrade', 'upgradeable'],
  exclusive: ['exclusive', 'upgrade', 'upgradeable', 'read'],
  upgrade: ['read'],
  permits: ['permits'],
};

/**
 * Returns the waits that would still be blocked if the holders in `lasting` never released and
 * every other holder did. Each wait is mapped to the reason why it is blocked.
 */
export function blockedWaits(resource: Resource, lasting: HoldRecord[]): Map<GuardWait, Obstacle> {
  const blocked = new Map<GuardWait, Obstacle>();
  if (lasting.length === 0) return blocked;
  const rule = resource.waits[0]!.need.mode === 'permits' ? permitRule : lockRule;
  const { holdsAgainst, mildestHead } = rule(resource, lasting);
  const obstacleOf = (front: GuardWait): Obstacle | undefined => {
    const holds = holdsAgainst(front.need);
    return holds.length > 0 ? { front, holds } : undefined;
  };

  const atHead = mildestHead && obstacleOf(mildestHead);
  let ahead: Obstacle | undefined;
  for (const wait of resource.waits) {
    // An upgrade is served before all other waits, so no earlier wait can block it.
    const obstacle =
      obstacleOf(wait) ?? (wait.need.mode === 'upgrade' ? undefined : (ahead ?? atHead));
    if (obstacle) blocked.set(wait, obstacle);
    if (!resource.primitive.isOrdered) ahead ??= obstacle;
  }
  return blocked;
}

interface BlockingRule {
  /**
   * Returns the holders that would block a request for `need` even if it were first in the queue.
   * Only holders that are assumed never to release are considered.
   */
  holdsAgainst(need: Need): readonly HoldRecord[];
  /**
   * The wait that asks for least, among those that could be first in the queue. With a custom
   * `order` or policy, we cannot tell which wait really is first. We know only that the first wait
   * cannot be granted now, or it would have been. If the holders that never release block even this
   * smallest request, they block the real first wait too, and so every wait behind it.
   */
  mildestHead: GuardWait | undefined;
}

function lockRule({ waits }: Resource, lasting: HoldRecord[]): BlockingRule {
  const byMode = new Map(
    Object.entries(KEPT_OUT_BY).map(([mode, enemies]) => [
      mode,
      lasting.filter(({ need }) => enemies.includes(need.mode)),
    ]),
  );
  const first = (mode: HoldMode): GuardWait | undefined =>
    waits.find(({ need }) => need.mode === mode);
  return {
    holdsAgainst: ({ mode }) => byMode.get(mode)!,
    // Plain readers are left out. A waiting reader can be first in the queue only while a writer
    // holds the lock. If that writer never releases, `holdsAgainst` already finds every wait
    // blocked.
    mildestHead: first('upgrade') ?? first('upgradeable') ?? first('exclusive'),
  };
}

function permitRule({ primitive, holds, waits }: Resource, lasting: HoldRecord[]): BlockingRule {
  const free = Number(stateOf(primitive)?.currentCount ?? 0);
  const known = free + permitsOf(holds);
  const { initialCount = Infinity } = waits[0]!.need;
  // We cannot count the permits that other threads hold. So if other threads seem to be involved,
  // treat the total as unlimited.
  const threads = threadsOf(primitive).length;
  const isOpenEnded =
    primitive.hasUnguardedGrants || threads > 1 || (threads === 1 && known !== initialCount);
  // If some permits are neither free nor held by a known guard, assume that their holder will give
  // them back.
  const total = isOpenEnded ? Infinity : Math.max(initialCount, known);
  const reachable = total - permitsOf(lasting);
  const culprits = lasting.filter(({ need }) => need.count! > 0);

  let mildestHead: GuardWait | undefined;
  for (const wait of primitive.isOrdered ? waits : []) {
    const count = wait.need.count!;
    if (count > free && count < (mildestHead?.need.count ?? Infinity)) mildestHead = wait;
  }
  return {
    // A wait for more permits than exist is waiting for a call to `release`, so the holders are not
    // what blocks it.
    holdsAgainst: ({ count }) => (count! > reachable && count! <= total ? culprits : []),
    mildestHead,
  };
}
