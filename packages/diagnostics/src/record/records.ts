// The records that diagnostics keep of primitives, waits and holds. A hold is one acquisition of a
// lock or of permits, and lasts until the release.
//
// The objects that the primitives pass to diagnostics, such as guards and waiters, all refer to a
// primitive or to the user's data. So a record must not keep those objects alive for long. The
// records outlive the objects, which is how a wait can still be reported after its primitive has
// been garbage-collected.

import type { Operation, Subject } from '@asyncex/core/internal';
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
   * A reference to the object through which we read the primitive's state (its `WaitContext`). With
   * `stacks: false`, the reference is strong until `Tracker.loosen` makes it weak. With
   * `stacks: true`, it is normally weak from the start.
   */
  subject: { deref(): Subject | undefined };
  /**
   * Whether the primitive has an `order` option, in which case the oldest waiter may not be served
   * first.
   */
  readonly isOrdered: boolean;
  /**
   * Whether a wait on the primitive has ever succeeded without returning a guard, as a semaphore's
   * `wait` does. We cannot tell who will release permits that were taken in that way.
   */
  hasUnguardedGrants: boolean;
  /** The current holders, except tasks that have given up the lock to wait on a condition. */
  readonly holds: LinkedSet<HoldRecord>;
  /** The primitive's waits, in order of arrival. */
  readonly waits: LinkedSet<WaitRecord>;
}

/** The id that a keyed lock is locked by. An id that is an object is replaced by a stand-in. */
export interface Key {
  readonly id: unknown;
}

/**
 * How something is held. `upgrade` is the write access of a reader that holds the `upgradeable`
 * lock.
 */
export type HoldMode = 'exclusive' | 'read' | 'upgradeable' | 'upgrade' | 'permits';

/**
 * What a waiter asks for, or what a holder has. It is a copy of the primitive's own description (a
 * `Claim`), made so that we do not keep the user's data alive.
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
   * The innermost lock that the calling task already held. In a `lockAll`, this is the lock on the
   * previous id.
   */
  readonly inside: HoldRecord | undefined;
}

export interface WaitRecord extends Origin, LinkedSetMember<WaitRecord> {
  primitive: PrimitiveRecord;
  readonly operation: Operation;
  /** What the wait asks for. It is undefined if the wait does not return a guard. */
  readonly need: Need | undefined;
  readonly since: number;
  /** If this wait is to upgrade a read lock to a write lock, the record of that read lock. */
  readonly upgrading: HoldRecord | undefined;
}

export interface HoldRecord extends LinkedSetMember<HoldRecord> {
  readonly id: number;
  readonly primitive: PrimitiveRecord;
  readonly need: Need;
  stack: readonly Frame[];
  since: number;
  /** `lent` means that the holder has given up the lock while it waits on a condition. */
  status: 'held' | 'lent' | 'released';
  /**
   * Whether we know which code runs while this lock is held: a `withLock` callback, or the rest of
   * a `using` block.
   */
  isScoped: boolean;
  /** Whether the guard was garbage-collected without having been released. */
  isLeaked: boolean;
  /** The innermost lock that the same task already held when it took this lock. */
  outer: HoldRecord | undefined;
}

/** A call that cannot do what its author meant. */
export interface Misuse {
  readonly stack: readonly Frame[];
  /** An option that was passed but never read, and the real option that its name resembles. */
  readonly option: { readonly name: string; readonly likely: string | undefined };
}

/**
 * Returns the locks that the waiting task holds, innermost first. None of them can be released
 * until the given wait ends, assuming that the task awaits it.
 */
export function holdsAround({ upgrading, inside }: WaitRecord): HoldRecord[] {
  const holds = upgrading ? [upgrading] : [];
  for (let hold = inside; hold; hold = hold.outer) if (hold !== upgrading) holds.push(hold);
  return holds.filter(({ status }) => status === 'held');
}

/**
 * Follows the `outer` links from `hold`, and returns the first record that is not released. If
 * released records were not skipped, the chain of links would grow for ever in a program where each
 * `withLock` callback starts the next.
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
    return primitive.subject.deref()?.state() as Record<string, unknown> | undefined;
  } catch {
    return undefined;
  }
}

/** For a primitive that is shared between threads, the ids of the threads that hold it. */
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
