// What diagnostics remember. A subject, a rule, a request, a waiter, a guard and a keyed id each lead to
// a primitive or to the user's data, so no record keeps one for long. Records outlive them all,
// which is how a wait is still known after its primitive was collected.
//
// Two releases on one thread share one tracker and read each other's records, so members keep their names.

import type { Subject } from '@asyncex/core/internal';
import type { LinkedSetMember, LinkedSet } from './linked-set.js';
import type { Frame } from '../tracing/stack.js';

export interface PrimitiveRecord extends LinkedSetMember<PrimitiveRecord> {
  readonly id: number;
  readonly kind: string;
  readonly name: string | undefined;
  readonly label: string;
  /** Where it was made. Empty if that was before diagnostics were enabled. */
  readonly stack: readonly Frame[];
  /** Strong at first if there are no stacks: see `Tracker.loosen`. */
  group: { deref(): Subject | undefined };
  /** Whether it has an `order`, so that arrival says nothing about who goes first. */
  readonly isOrdered: boolean;
  /** Whether it ever granted a wait that gives no guard. Anybody may give such permits back. */
  hasUnguardedGrants: boolean;
  /** The holds on it, leaving out those that are lent. */
  readonly holds: LinkedSet<HoldRecord>;
  /** In order of arrival. */
  readonly waits: LinkedSet<WaitRecord>;
}

/** A keyed lock's id, or a stand-in for it if it is an object. */
export interface Key {
  readonly id: unknown;
}

/** How something is held. `upgrade` is a write by the holder of the `upgradeable` read lock. */
export type HoldMode = 'exclusive' | 'read' | 'upgradeable' | 'upgrade' | 'permits';

/** A claim, with nothing in it that keeps the user's data alive. */
export interface Need {
  readonly mode: HoldMode;
  readonly count: number | undefined;
  readonly initialCount: number | undefined;
  readonly key: Key | undefined;
}

/** Where a wait or a hold was asked for. */
export interface Origin {
  readonly stack: readonly Frame[];
  /** The hold that the asking code was under or, in a `lockAll`, that of the id before. */
  readonly inside: HoldRecord | undefined;
}

export interface WaitRecord extends Origin, LinkedSetMember<WaitRecord> {
  primitive: PrimitiveRecord;
  /** Undefined if the wait gives no guard. */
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
  /** `lent`: given up for the length of a condition wait. */
  status: 'held' | 'lent' | 'released';
  /** Whether a `withLock` callback, or the rest of a `using` block, runs under it. */
  isScoped: boolean;
  /** Whether its guard was collected. */
  isLeaked: boolean;
  /** The next hold out, for the waits that are made inside this one. */
  outer: HoldRecord | undefined;
}

/** A call that cannot do what its author meant. */
export interface Misuse {
  readonly stack: readonly Frame[];
  /** An option that nothing reads, and the one that it resembles. */
  readonly option?: { readonly name: string; readonly likely: string | undefined };
  /** The primitive whose `withLock` was given a generator function. */
  readonly primitive?: PrimitiveRecord;
}

/** The holds that are not released before `wait` ends, provided that it is awaited. Innermost first. */
export function holdsAround({ upgrading, inside }: WaitRecord): HoldRecord[] {
  const holds = upgrading ? [upgrading] : [];
  for (let hold = inside; hold; hold = hold.outer) if (hold !== upgrading) holds.push(hold);
  return holds.filter(({ status }) => status === 'held');
}

/** Skipping released holds keeps the chain short when each callback starts the next, for ever. */
export function unreleased(hold: HoldRecord | undefined): HoldRecord | undefined {
  while (hold?.status === 'released') hold = hold.outer;
  return hold;
}

export function permitsOf(holds: HoldRecord[]): number {
  return holds.reduce((sum, { need }) => sum + need.count!, 0);
}

/** The primitive's own account of its state, unless it was collected or can no longer give one. */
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
