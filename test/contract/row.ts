import type { Guard, PrimitiveOptions, WaitOptions } from '@asyncex/core';

/** One waiting method. A file in rows/ exports an array of these as its default. */
export interface Row {
  name: string;
  /** Makes the primitive, in a state in which `wait` has to wait. */
  create(options?: PrimitiveOptions): Subject | Promise<Subject>;
  /** One `open` frees every waiter, not just the first. */
  freesAll?: boolean;
  /** An `open` with no waiter is lost, so no wait succeeds without waiting. */
  forgets?: boolean;
  /** `open` takes effect later than the call, as when it settles a promise. */
  opensLater?: boolean;
  /** Only one such wait can be pending at a time. */
  waitsAlone?: boolean;
  /** A wait that ends queues for a lock before it settles, and may count as a waiter meanwhile. */
  retakesLock?: boolean;
  /** It has a timer of its own while anybody waits. */
  hasTimer?: boolean;
  /** Its only option for waiting is `signal`, and the constructor's `timeout` does not apply. */
  takesSignalOnly?: boolean;
  /** It takes no `order`. */
  isUnordered?: boolean;
  /** It is not the method of a primitive: no name, `waiterCount`, `maxWaiters` or `cancelWaiters`. */
  isStandalone?: boolean;
  /** `wait` resolves with a guard. */
  givesGuard?: boolean;
  /** The subject has `withLock`. */
  hasWithLock?: boolean;
}

export interface Subject {
  primitive?: { name?: string; waiterCount: number; cancelWaiters(reason?: unknown): number };
  /** Calls the method under test. */
  wait(options?: WaitOptions): Promise<unknown>;
  /** Lets the first waiter through or, with none, the next wait. */
  open(): void;
  /** Whether what `open` gave is still there. Read from the primitive's getters. */
  isOpen(): boolean;
  /** The method's `try` twin. Truthy if it succeeded. */
  tryTake?(): unknown;
  withLock?(fn: (guard: Guard) => unknown, options?: WaitOptions): Promise<unknown>;
  /** Called after each test. */
  close?(): void;
}

interface Guarded extends Pick<Subject, 'primitive' | 'isOpen' | 'tryTake' | 'withLock' | 'close'> {
  /** A hold that makes `lock` wait. */
  blocker: Guard;
  lock(options?: WaitOptions): Promise<Guard>;
}

/** The rows of a method that gives a guard and, if `withLockName` is given, of its callback form. */
export function guardRows(
  [lockName, withLockName]: string[],
  make: (options?: PrimitiveOptions) => Guarded | Promise<Guarded>,
  traits: Partial<Row> = {},
): Row[] {
  const rowOf = (name, acquire): Row => ({
    name,
    givesGuard: true,
    ...traits,
    async create(options) {
      const made = await make(options);
      const held = [made.blocker];
      return {
        ...made,
        wait(options) {
          // One chain, as the engine follows no fork when it looks for the caller's frames.
          return acquire(made, options).then((guard) => (held.push(guard), guard));
        },
        open: () => held.shift().release(),
      };
    },
  });
  // The callback never settles: `open` ends its hold, through the guard.
  const viaWithLock = (made, options) => {
    let enter;
    const entered = new Promise((resolve) => (enter = resolve));
    const running = made.withLock((guard) => new Promise(() => enter(guard)), options);
    return Promise.race([entered, running]);
  };
  const rows = [rowOf(lockName, (made, options) => made.lock(options))];
  if (withLockName) rows.push({ ...rowOf(withLockName, viaWithLock), hasWithLock: true });
  return rows;
}

/** Adds to a wait's options, unless they are of the bad kind that is no plain object. */
export const withOptions = (options = {}, more) =>
  options?.constructor === Object ? { ...options, ...more } : options;
