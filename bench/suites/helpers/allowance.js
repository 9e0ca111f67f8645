/**
 * How many times the last release's figure a workload may take if it makes a guard or a waiter.
 * That pays for a bound `release`, a guard with no `then`, and a `reject` kept for every waiter.
 */
export const GUARD_OR_WAITER = 1.25;
