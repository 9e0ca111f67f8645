// The records that diagnostics keep of primitives, holds and waits.
//
// The objects that the core's hooks pass in, such as guards and waiters, all refer to a primitive
// or to the user's data. So a record must not keep them alive for long. The records outlive those
// objects, which is how a wait can still be reported after its primitive has been
// garbage-collected.
//
// Two releases on one thread share one tracker and read each other's records, so these members must
// not be renamed.

import type { Subject } from '@asyncex/core/internal';
import type { LinkedSetMember, LinkedSet } from './linked-set.js';
import type { Frame } from '../tracing/stack.js';

export interface PrimitiveRecord extends LinkedSetMember<PrimitiveRecord> {
  readonly id: number;
  readonly kind: string;
  readonly name: string | undefined;
  readonly label: string;
  /** Where the primitive was created. It is empty if that was before diagnostics were enabled. */
  readonly stack: readonly Frame[];
  /**
   * A reference to the primitive's `WaitContext`. With `stacks: false`, it is a strong reference
   * until `Tracker.loosen` makes it weak. With stacks, it is normally weak from the start.
   */
  group: { deref(): Subject | undefined };
  /**
   * Whether the primitive has an `order`, in which case the oldest waiter may not be the next to
   * go.
   */
  readonly isOrdered: boolean;
  /**
   * Whether the primitive has ever granted a wait without a guard. We cannot tell who will give
   * such permits back.
   */
  hasUnguardedGrants: boolean;
  /** The primitive's holds, except those that are given up for a condition wait. */
  readonly holds: LinkedSet<HoldRecord>;
  /** The primitive's waits, in order of arrival. */
  readonly waits: LinkedSet<WaitRecord>;
}

/** A keyed lock's id, or a stand-in for it if it is an object. */
export interface Key {
  readonly id: unknown;
}

/**
 * How something is held. `upgrade` is the write access of a reader that holds the `upgradeable`
 * lock.
 */
export type HoldMode = 'exclusive' | 'read' | 'upgradeable' | 'upgrade' | 'permits';

/**
 * What a wait asks for or a hold has. It is a copy of the core's `Claim` that does not keep the
 * user's data alive.
 */
export interface Need {
  readonly mode: HoldMode;
  readonly count: number | undefined;
  readonly initialCount: number | undefined;
  readonly key: Key | undefined;
}

/** Where in the user's code a wait or a hold began. */
export interface Origin {
  readonly stack: readonly Frame[];
  /**
   * The innermost hold that the calling task already had. In a `lockAll`, it is the hold on the
   * previous id.
   */
  readonly inside: HoldRecord | undefined;
}

export interface WaitRecord extends Origin, LinkedSetMember<WaitRecord> {
  primitive: PrimitiveRecord;
  /** This is undefined if the wait is not for a guard. */
  readonly need: Need | undefined;
  readonly since: number;
  /** For an upgrade, the hold that it upgrades. */
  readonly upgrading: HoldRecord | undefined;
}

export interface HoldRecord extends LinkedSetMember<HoldRecord> {
  readonly id: number;
  readonly primitive: PrimitiveRecord;
  readonly need: Need;
  stack: readonly Frame[];
  since: number;
  /** `lent` means that the hold is given up for the duration of a condition wait. */
  status: 'held' | 'lent' | 'released';
  /**
   * Whether we know which code runs under this hold: a `withLock` callback, or the rest of a
   * `using` block.
   */
  isScoped: boolean;
  /** Whether its guard was collected. */
  isLeaked: boolean;
  /** The next enclosing hold of the same task. */
  outer: HoldRecord | undefined;
}

/** A call that cannot do what its author meant. */
export interface Misuse {
  readonly stack: readonly Frame[];
  /** An option that nothing reads, and the real option that its name resembles. */
  readonly option?: { readonly name: string; readonly likely: string | undefined };
  /** The primitive whose `withLock` was given a generator function. */
  readonly primitive?: PrimitiveRecord;
}

/**
 * The holds that cannot be released until `wait` ends, assuming that the task awaits it. The
 * innermost hold is first.
 */
export function holdsAround({ upgrading, inside }: WaitRecord): HoldRecord[] {
  const holds = upgrading ? [upgrading] : [];
  for (let hold = inside; hold; hold = hold.outer) if (hold !== upgrading) holds.push(hold);
  return holds.filter(({ status }) => status === 'held');
}

/**
 * Returns the nearest enclosing hold that is not released. Without this skipping, the chain of
 * holds would grow for ever in a program where each callback starts the next.
 */
export function unreleased(hold: HoldRecord | undefined): HoldRecord | undefined {
  while (hold?.status === 'released') hold = hold.outer;
  return hold;
}

export function permitsOf(holds: HoldRecord[]): number {
  return holds.reduce((sum, { need }) => sum + need.count!, 0);
}

/**
 * The state that the primitive reports for itself. It is undefined if the primitive was
 * garbage-collected, or if reading its state throws.
 */
export function stateOf(primitive: PrimitiveRecord): Record<string, unknown> | undefined {
  try {
    return primitive.group.deref()?.state() as Record<string, unknown> | undefined;
  } catch {
    return undefined;
  }
}

/** For a shared primitive, the threads that hold it. */
export function threadsOf(primitive: PrimitiveRecord): number[] {
  const threads = stateOf(primitive)?.holderThreads;
  return Array.isArray(threads) ? (threads as number[]) : [];
}

/** Adds `value` to the list that `map` has for `key`. */
export function addTo<K, V>(map: Map<K, V[]>, key: K, value: V): void {
  const list = map.get(key);
  if (list) list.push(value);
  else map.set(key, [value]);
}
