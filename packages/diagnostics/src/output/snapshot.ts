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

/** The holders and waiters at one moment, as plain data that can be turned into JSON. */
export interface Snapshot {
  /** The primitives that have at least one holder or waiter. */
  readonly primitives: readonly PrimitiveSnapshot[];
}

/** One primitive in a {@link Snapshot}. */
export interface PrimitiveSnapshot {
  /** A number that identifies this primitive in every snapshot. */
  readonly id: number;
  /** The class name. */
  readonly kind: string;
  /** The primitive's `name` option. */
  readonly name?: string;
  /** Where the primitive was created. It is empty if that was before diagnostics were enabled. */
  readonly stack: readonly Frame[];
  /**
   * The primitive's state, as `util.inspect` shows it. It is absent if the primitive has been
   * garbage-collected.
   */
  readonly state?: Readonly<Record<string, unknown>>;
  /** The current holders, except any that took the primitive before diagnostics were enabled. */
  readonly holders: readonly HolderSnapshot[];
  /** The current waiters, in order of arrival. */
  readonly waiters: readonly WaiterSnapshot[];
}

/** What a holder has, or a waiter asks for. */
interface ClaimSnapshot {
  /** The kind of access, such as `'read'`. It is absent for a wait that returns no guard. */
  readonly mode?: HoldMode;
  /** For a semaphore, the number of permits. */
  readonly count?: number;
  /** A keyed lock's id, as text. */
  readonly key?: string;
  /** Where the call was made: up to three frames of your code, innermost first. */
  readonly stack: readonly Frame[];
}

/** One holder of a primitive, in a {@link Snapshot}. */
export interface HolderSnapshot extends ClaimSnapshot {
  /** A number that identifies this hold in every snapshot. */
  readonly id: number;
  /** How long the hold has lasted, in whole ms. */
  readonly heldFor: number;
  /** Whether its guard was garbage-collected, so that it will never be released. */
  readonly isLeaked: boolean;
}

/** One pending wait in a {@link Snapshot}. */
export interface WaiterSnapshot extends ClaimSnapshot {
  /** How long the wait has lasted, in whole ms. */
  readonly waitedFor: number;
  /**
   * The `id` of each {@link HolderSnapshot} that belongs to the waiting task, innermost first.
   * These are the locks whose `withLock` callbacks or `using` blocks contain the wait.
   */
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
      // A state can contain `Infinity`, which JSON cannot represent. The round trip turns it into
      // `null`.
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
