// The hooks through which diagnostics learn what the primitives are doing.
//
// Every copy of asyncex on a thread shares one observer. If you change a hook, or the records that
// the observer keeps, change the string of `OBSERVER` too. Copies with different shapes then have
// separate observers.

/** What diagnostics can read about a primitive. `WaitContext` implements this. */
export interface Subject {
  readonly kind: string;
  readonly name: string | undefined;
  readonly label: string;
  readonly order: unknown;
  state(): object;
}

/**
 * Describes, for diagnostics, what a request will hold once it is granted. Only calls that return a
 * guard, such as `lock()`, have this description.
 */
export interface Claim {
  /** `upgrade` is the write access that an `upgradeable` reader asks for. */
  readonly mode: 'exclusive' | 'read' | 'upgradeable' | 'upgrade' | 'permits';
  /** How many permits the request takes. */
  readonly count?: number;
  /**
   * How many permits the semaphore is meant to have in total. If diagnostics can account for fewer,
   * some task may still add the missing permits by calling `release`.
   */
  readonly initialCount?: number;
  /** For a keyed lock, the id that is requested. */
  readonly key?: { readonly id: unknown };
  /**
   * An object that identifies one `lockAll` call, and is the same for every id that the call
   * requests. Diagnostics cannot identify the call from the running task, because `lockAll` can
   * request its later ids from inside another task's `release()`.
   */
  readonly call?: object | undefined;
}

/**
 * What a wait is for. Methods that wait for the same thing share one name: `'lock'` is any wait for
 * a guard, and `'dequeue'` is any wait for a queue's items. `'process'` is a Redis consumer's wait
 * for a free slot or for the end of its back-off, and `'wait'` is every wait that has no other
 * name.
 */
export type Operation =
  | 'lock'
  | 'wait'
  | 'waitUntilIdle'
  | 'enqueue'
  | 'dequeue'
  | 'outputAvailable'
  | 'waitUntilEmpty'
  | 'completeAdding'
  | 'retryFailed'
  | 'process'
  | 'pause';

/** Tells diagnostics what a request asks for. */
export interface Claimant<Request> {
  claim?(request: Request): Claim | undefined;
  /** What the wait is for, unless it is for a guard or is a plain `wait`. */
  readonly operation?: Operation | undefined;
}

/** The hooks that diagnostics implement. A hook must not throw, and must not call a primitive. */
export interface Observer {
  /** A primitive was constructed. */
  created(subject: Subject): void;
  /** A request has to wait. */
  queued<R>(subject: Subject, rule: Claimant<R>, request: R, waiter: object): void;
  /** A request was granted. `waiter` is given only if the request had to wait. */
  granted<R>(
    subject: Subject,
    rule: Claimant<R>,
    request: R,
    result: unknown,
    waiter?: object,
  ): void;
  /** A waiter was rejected. */
  rejected(waiter: object, reason: unknown): void;
  /**
   * A request is being refused because too many are waiting. `waiter` is given only if the request
   * had to ask a server first.
   */
  shed<R>(subject: Subject, rule: Claimant<R>, request: R, waiter?: object): void;
  /**
   * A task is about to give up a lock to wait on a condition variable. The task has the lock again
   * when the `granted` hook is called with `loan` as its request.
   */
  lent(subject: Subject, loan: object): void;
  /** A guard is being released. */
  released(guard: object): void;
  /** Calls a `withLock` callback. */
  run<G extends object, T>(guard: G, fn: (guard: G) => T): T;
  /** Options are about to be read. If this hook returns an object, that object is read instead. */
  reading<T extends object>(options: T): T | undefined;
  /**
   * A `lockAll` call is about to return `guard`, which releases all its ids. `parts` are the guards
   * of the individual ids, in the order that they were granted.
   */
  joined(guard: object, parts: readonly object[]): void;
  /** `createGuard` made a guard. */
  guarded(guard: object): void;
}

/**
 * The key under which diagnostics store their observer on the global `Reflect` object, where every
 * copy of the core can find it. Looking up a missing key on `Reflect` costs nothing. On
 * `globalThis`, it would add 12 ns to the benchmark `lock-uncontended`.
 */
export const OBSERVER: unique symbol = /* @__PURE__ */ Symbol.for('asyncex.observer.3');

/** Returns the observer, or `undefined` if diagnostics are off. */
export function observer(): Observer | undefined {
  return (Reflect as { [OBSERVER]?: Observer })[OBSERVER];
}
