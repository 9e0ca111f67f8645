// Which waits on one resource can never be granted while certain holds last. It follows the rules of
// the primitives, and whatever it cannot know it decides in the wait's favour.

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
  /** The wait that `holds` keep out: the one in question, or one that it cannot overtake. */
  readonly front: GuardWait;
  /** Never empty. */
  readonly holds: readonly HoldRecord[];
}

const KEPT_OUT_BY: Record<HoldMode, readonly HoldMode[]> = {
  read: ['exclusive', 'upgrade'],
  upgradeable: ['exclusive', 'upgrade', 'upgradeable'],
  exclusive: ['exclusive', 'upgrade', 'upgradeable', 'read'],
  upgrade: ['read'],
  permits: ['permits'],
};

/** The waits that would stay, with the reason, if `lasting` stayed and every other hold ended. */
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
    // An upgrade is served before all others, whenever it came.
    const obstacle =
      obstacleOf(wait) ?? (wait.need.mode === 'upgrade' ? undefined : (ahead ?? atHead));
    if (obstacle) blocked.set(wait, obstacle);
    if (!resource.primitive.isOrdered) ahead ??= obstacle;
  }
  return blocked;
}

interface BlockingRule {
  /** The lasting holds that keep `need` out, even with nobody ahead of it. */
  holdsAgainst(need: Need): readonly HoldRecord[];
  /**
   * An `order` or a policy hides who is first, but the first cannot be granted now, or it would have
   * been. Of the waits that it could be, this one asks for least. If it is kept out, so is the
   * first, and so is everybody behind.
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
    // A reader is first only while a writer holds, and then a lasting hold keeps out everybody alike.
    mildestHead: first('upgrade') ?? first('upgradeable') ?? first('exclusive'),
  };
}

function permitRule({ primitive, holds, waits }: Resource, lasting: HoldRecord[]): BlockingRule {
  const free = Number(stateOf(primitive)?.currentCount ?? 0);
  const known = free + permitsOf(holds);
  const { initialCount = Infinity } = waits[0]!.need;
  // What other threads take cannot be counted, so any sign of them leaves the total open.
  const threads = threadsOf(primitive).length;
  const isOpenEnded =
    primitive.hasUnguardedGrants || threads > 1 || (threads === 1 && known !== initialCount);
  // Permits that are neither free nor under a known guard are with somebody who may give them back.
  const total = isOpenEnded ? Infinity : Math.max(initialCount, known);
  const reachable = total - permitsOf(lasting);
  const culprits = lasting.filter(({ need }) => need.count! > 0);

  let mildestHead: GuardWait | undefined;
  for (const wait of primitive.isOrdered ? waits : []) {
    const count = wait.need.count!;
    if (count > free && count < (mildestHead?.need.count ?? Infinity)) mildestHead = wait;
  }
  return {
    // A wait for more than there is in all waits for `release`, not for the holders.
    holdsAgainst: ({ count }) => (count! > reachable && count! <= total ? culprits : []),
    mildestHead,
  };
}
