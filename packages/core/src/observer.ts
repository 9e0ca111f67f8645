import type { Guard } from './guard.js';
import type { QueueGroup } from './queue-group.js';
import type { Waiter } from './options.js';

/** What a request holds once it is granted. Only requests that yield a guard have a claim. */
export interface Claim {
  /** `upgrade` is a write by the holder of the `upgradeable` claim. */
  readonly mode: 'exclusive' | 'read' | 'upgradeable' | 'upgrade' | 'permits';
  /** How many permits. */
  readonly count?: number;
  /** How many permits the semaphore began with. Any that are missing may yet come back. */
  readonly initialCount?: number;
  /** Which of a keyed lock's ids. */
  readonly key?: { readonly id: unknown };
  /** The same for each claim of one `lockAll`, which asks for its later ids inside others' calls. */
  readonly call?: object | undefined;
}

/** The part of a wait rule that only diagnostics read. */
export interface Claimant<Request> {
  /** @internal */
  claim?(request: Request): Claim | undefined;
}

/** The hooks that diagnostics implement. None may throw or call a primitive. */
export interface Observer {
  /** A primitive was constructed. */
  created(group: QueueGroup): void;
  /** A request has to wait. */
  queued<R>(group: QueueGroup, rule: Claimant<R>, request: R, waiter: Waiter): void;
  /** A request was granted, after waiting if there is a `waiter`. */
  granted<R>(
    group: QueueGroup,
    rule: Claimant<R>,
    request: R,
    result: unknown,
    waiter?: Waiter,
  ): void;
  /** A waiter was rejected. */
  rejected(waiter: Waiter): void;
  /** A condition wait is about to give the lock up, until the request `loan` is granted. */
  lent(group: QueueGroup, loan: object): void;
  /** A guard is being released. */
  released(guard: Guard): void;
  /** Calls a `withLock` callback. */
  run<G extends Guard, T>(guard: G, fn: (guard: G) => T): T;
}

/**
 * The key under which diagnostics put their observer on `Reflect`, where every copy of the core
 * finds it. Looking for a missing key is free there; on `globalThis` it would cost each lock 12 ns.
 */
export const OBSERVER: unique symbol = /* @__PURE__ */ Symbol.for('asyncex.observer');

/** The observer, while diagnostics are on. */
export function observer(): Observer | undefined {
  return (Reflect as { [OBSERVER]?: Observer })[OBSERVER];
}
