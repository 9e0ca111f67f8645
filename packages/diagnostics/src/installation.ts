import { InvalidStateError } from '@asyncex/core';
import { OBSERVER } from '@asyncex/core/internal';
import { Tracker } from './record/tracker.js';

/** One call to `enableDiagnostics` that has not been disabled yet. */
export interface Subscription {
  readonly stallAfter: number;
  /** Whether its reports go to stderr. */
  readonly prints: boolean;
  readonly stacks: boolean;
  readonly dumpOn: string | undefined;
}

/**
 * The thread's only `Tracker`, which records who holds and who waits. All subscriptions share it,
 * even if they come from different copies of this package.
 */
export interface Installation extends Tracker {
  readonly subscriptions: Set<Subscription>;
}

const slot = Reflect as { [OBSERVER]?: Installation };

/**
 * Adds a subscription. The first subscription installs the tracker, to which the primitives then
 * report their holders and waiters.
 */
export function join(subscription: Subscription): Installation {
  if (!Object.isExtensible(slot)) {
    throw new InvalidStateError('Diagnostics cannot be enabled while `Reflect` is frozen');
  }
  const installation = (slot[OBSERVER] ??= Object.assign(new Tracker(), {
    subscriptions: new Set<Subscription>(),
  }));
  installation.subscriptions.add(subscription);
  retrace(installation);
  return installation;
}

/** Removes a subscription. Removing the last subscription also uninstalls the tracker. */
export function leave(installation: Installation, subscription: Subscription): void {
  installation.subscriptions.delete(subscription);
  if (installation.subscriptions.size > 0) return retrace(installation);
  delete slot[OBSERVER];
  installation.close();
}

/**
 * Whether this subscription should print its reports. Of the subscriptions that report to stderr,
 * only the one with the smallest `stallAfter` prints, so that each report appears once.
 */
export function isPrinter({ subscriptions }: Installation, subscription: Subscription): boolean {
  const printers = [...subscriptions].filter(({ prints }) => prints);
  return printers.sort((a, b) => a.stallAfter - b.stallAfter)[0] === subscription;
}

/**
 * Whether this subscription should print all holders and waiters when its `dumpOn` signal arrives.
 * If several subscriptions use the same signal, only the first of them prints.
 */
export function isDumper({ subscriptions }: Installation, subscription: Subscription): boolean {
  return [...subscriptions].find(({ dumpOn }) => dumpOn === subscription.dumpOn) === subscription;
}

/** Turns stack tracing on if any subscription wants it. */
function retrace(installation: Installation): void {
  installation.trace([...installation.subscriptions].some(({ stacks }) => stacks));
}
