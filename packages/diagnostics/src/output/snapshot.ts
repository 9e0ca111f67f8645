import { labelOfKey } from '../record/keys.js';
import {
  holdsAround,
  stateOf,
  type HoldRecord,
  type HoldMode,
  type PrimitiveRecord,
} from '../record/records.js';
import type { WaitRecord } from '../record/records.js';
import type { Frame } from '../tracing/stack.js';

/** Who holds and who waits, as plain JSON. */
export interface Snapshot {
  /** Those that have a holder or a waiter. */
  readonly primitives: readonly PrimitiveSnapshot[];
}

/** One primitive in a {@link Snapshot}. */
export interface PrimitiveSnapshot {
  /** The same in every snapshot. */
  readonly id: number;
  /** The class name. */
  readonly kind: string;
  /** Its `name` option. */
  readonly name?: string;
  /** Where it was made. Empty if that was before diagnostics were enabled. */
  readonly stack: readonly Frame[];
  /** What `util.inspect` shows of it. Absent once it has been garbage-collected. */
  readonly state?: Readonly<Record<string, unknown>>;
  /** The holds that diagnostics have seen begin. */
  readonly holders: readonly HolderSnapshot[];
  /** In order of arrival. */
  readonly waiters: readonly WaiterSnapshot[];
}

/** What a holder has, or a waiter asks for. */
interface ClaimSnapshot {
  /** Absent for a wait that gives no guard. */
  readonly mode?: HoldMode;
  /** How many permits. */
  readonly count?: number;
  /** A keyed lock's id, as text. */
  readonly key?: string;
  /** Where it was asked for: up to three frames of your code, innermost first. */
  readonly stack: readonly Frame[];
}

/** One hold in a {@link Snapshot}. */
export interface HolderSnapshot extends ClaimSnapshot {
  /** The same in every snapshot. */
  readonly id: number;
  /** In whole ms. */
  readonly heldFor: number;
  /** Whether its guard was garbage-collected, so that it will never be released. */
  readonly isLeaked: boolean;
}

/** One pending wait in a {@link Snapshot}. */
export interface WaiterSnapshot extends ClaimSnapshot {
  /** In whole ms. */
  readonly waitedFor: number;
  /** The ids of the holders whose callbacks or `using` blocks it was made inside, innermost first. */
  readonly inside: readonly number[];
}

export function takeSnapshot(primitives: Iterable<PrimitiveRecord>, now: number): Snapshot {
  const holderOf = (hold: HoldRecord): HolderSnapshot => ({
    id: hold.id,
    ...claimOf(hold),
    heldFor: Math.round(now - hold.since),
    isLeaked: hold.isLeaked,
  });
  const waiterOf = (wait: WaitRecord): WaiterSnapshot => ({
    ...claimOf(wait),
    waitedFor: Math.round(now - wait.since),
    inside: holdsAround(wait).map(({ id }) => id),
  });
  const primitiveOf = (primitive: PrimitiveRecord): PrimitiveSnapshot => {
    const { id, kind, name, stack, holds, waits } = primitive;
    const state = stateOf(primitive);
    return {
      id,
      kind,
      ...(name !== undefined && { name }),
      stack: copy(stack),
      // A state can have `Infinity` in it, which JSON has not.
      ...(state && { state: JSON.parse(JSON.stringify(state)) as typeof state }),
      holders: Array.from(holds, holderOf),
      waiters: Array.from(waits, waiterOf),
    };
  };
  return { primitives: [...primitives].sort((a, b) => a.id - b.id).map(primitiveOf) };
}

function claimOf({ need, stack }: HoldRecord | WaitRecord): ClaimSnapshot {
  return {
    ...(need && { mode: need.mode }),
    ...(need?.count !== undefined && { count: need.count }),
    ...(need?.key && { key: labelOfKey(need.key) }),
    stack: copy(stack),
  };
}

function copy(stack: readonly Frame[]): Frame[] {
  return stack.map((frame) => ({ ...frame }));
}
