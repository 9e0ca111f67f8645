// The core and the diagnostics in one process can come from two releases. So a hook keeps its
// signature, and one that was added later is optional.

/** A primitive as diagnostics see it: its `WaitContext`. */
export interface Subject {
  readonly kind: string;
  readonly name: string | undefined;
  readonly label: string;
  readonly order: unknown;
  state(): object;
}

/** What a request holds once it is granted. Only requests that yield a guard have a claim. */
export interface Claim {
  /** `upgrade` is a write by the holder of the `upgradeable` claim. */
  readonly mode: 'exclusive' | 'read' | 'upgradeable' | 'upgrade' | 'permits';
  /** How many permits. */
  readonly count?: number;
  /** How many permits there are meant to be in all. Any that are missing may yet come back. */
  readonly initialCount?: number;
  /** Which of a keyed lock's ids. */
  readonly key?: { readonly id: unknown };
  /** The same for each claim of one `lockAll`, which asks for its later ids inside others' calls. */
  readonly call?: object | undefined;
}

/** Tells diagnostics what a request asks for. */
export interface Claimant<Request> {
  claim?(request: Request): Claim | undefined;
  /** The rule's `takesNothing`, under the name that every release knows. */
  readonly isBystander?: boolean | undefined;
}

/** The hooks that diagnostics implement. None may throw or call a primitive. */
export interface Observer {
  /** A primitive was constructed. */
  created(subject: Subject): void;
  /** A request has to wait. */
  queued<R>(subject: Subject, rule: Claimant<R>, request: R, waiter: object): void;
  /** A request was granted, after waiting if there is a `waiter`. */
  granted<R>(
    subject: Subject,
    rule: Claimant<R>,
    request: R,
    result: unknown,
    waiter?: object,
  ): void;
  /** A waiter was rejected. */
  rejected(waiter: object): void;
  /** A condition wait is about to give the lock up, until the request `loan` is granted. */
  lent(subject: Subject, loan: object): void;
  /** A guard is being released. */
  released(guard: object): void;
  /** Calls a `withLock` callback. */
  run<G extends object, T>(guard: G, fn: (guard: G) => T): T;
  /** Options are about to be read. What it returns, if anything, is read in their place. */
  reading?<T extends object>(options: T): T | undefined;
  /** A `lockAll` is about to give one guard for `parts`, which were granted in that order. */
  joined?(guard: object, parts: readonly object[]): void;
  /** `createGuard` made a guard. */
  guarded?(guard: object): void;
}

/**
 * The key under which diagnostics put their observer on `Reflect`, where every copy of the core
 * finds it. Looking for a missing key is free there; on `globalThis` it would add 12 ns to the
 * benchmark `lock-uncontended`.
 */
export const OBSERVER: unique symbol = /* @__PURE__ */ Symbol.for('asyncex.observer');

/** The observer, while diagnostics are on. */
export function observer(): Observer | undefined {
  return (Reflect as { [OBSERVER]?: Observer })[OBSERVER];
}
