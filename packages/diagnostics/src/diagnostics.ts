import { inspect } from 'node:util';
import { checkDuration, checkOptions, checkType, DISPOSE } from '@asyncex/core/internal';
import { isDumper, isPrinter, join, leave, type Subscription } from './installation.js';
import { dumpMessage } from './output/messages.js';
import { checkSignal, onDrained } from './process-events.js';
import type { HoldRecord, Misuse } from './record/records.js';
import { takeSnapshot, type Snapshot } from './output/snapshot.js';
import { Watchdog, type Report } from './analysis/watchdog.js';

/** The options of {@link enableDiagnostics}. */
export interface DiagnosticsOptions {
  /** How many ms a wait for a guard may last before it is reported. Default 5000. */
  stallAfter?: number | undefined;
  /** Takes each report, in place of stderr. If it fails, the report and the error go to stderr. */
  onReport?: ((report: Report) => unknown) | undefined;
  /**
   * `false` is cheap enough for production. It keeps stalls, snapshots and metrics, and gives up
   * lines of code and the reports of deadlocks, leaks and misuse. Default `true`.
   */
  stacks?: boolean | undefined;
  /** A signal, such as `'SIGUSR2'`, on which to print who holds and who waits to stderr. */
  dumpOn?: string | undefined;
}

/** Diagnostics that are on. */
export interface Diagnostics extends Disposable {
  /** Who holds and who waits right now. Empty after `disable`. */
  snapshot(): Snapshot;
  /** Stops these reports, leaving on any that were enabled by another call. Again does nothing. */
  disable(): void;
}

/** However large the backlog, checking it takes no more than one part in this many of the time. */
const REST_FACTOR = 20;

/**
 * Watches every primitive on this thread, and reports deadlocks, stalls, leaked guards, misuse and an
 * exit with waits pending. It only observes, and keeps no process alive.
 */
export function enableDiagnostics(options?: DiagnosticsOptions): Diagnostics {
  const { stallAfter = 5000, onReport, stacks = true, dumpOn } = checkOptions(options);
  checkDuration('stallAfter', stallAfter);
  if (onReport !== undefined) checkType('onReport', onReport, 'function');
  checkType('stacks', stacks, 'boolean');
  if (dumpOn !== undefined) checkSignal('dumpOn', dumpOn);

  const subscription: Subscription = { stallAfter, prints: !onReport, stacks, dumpOn };
  // It can be an earlier release's, which lacks `loosen` and `onMisuse`.
  const tracker = join(subscription);
  const watchdog = new Watchdog(tracker, stallAfter);
  const isEnabled = (): boolean => tracker.subscriptions.has(subscription);

  // Only a timer, a microtask, a finalizer and the exit call this, so `onReport` never runs inside a primitive.
  const deliver = (reports: Report[]): void => {
    for (const report of reports) {
      if (onReport && isEnabled()) void callSafely(onReport, report);
      else if (isPrinter(tracker, subscription)) print(report.message);
    }
  };

  let restUntil = -Infinity;
  const check = (): void => {
    const start = tracker.now();
    if (start < restUntil) return;
    tracker.loosen?.();
    const reports = watchdog.check();
    restUntil = start + (tracker.now() - start) * REST_FACTOR;
    deliver(reports);
  };
  const timer = setInterval(check, Math.min(Math.max(stallAfter / 10, 5), 1000));
  // A simulated browser's timer is a number.
  timer.unref?.();
  // Fake timers that come later could not stop it.
  const stopTimer = clearInterval;
  const dump = (): void => {
    if (isDumper(tracker, subscription))
      print(dumpMessage([...tracker.busy], dumpOn!, tracker.now()));
  };
  const onLeak = (hold: HoldRecord): void => deliver(watchdog.checkLeak(hold));
  const onMisuse = (misuse: Misuse): void => deliver(watchdog.checkMisuse(misuse));
  tracker.onLeak.add(onLeak);
  tracker.onMisuse?.add(onMisuse);
  const offDrained = onDrained(() => deliver(watchdog.checkExit()));
  if (dumpOn) process.on(dumpOn, dump);

  const disable = (): void => {
    if (!isEnabled()) return;
    stopTimer(timer);
    tracker.onLeak.delete(onLeak);
    tracker.onMisuse?.delete(onMisuse);
    offDrained();
    if (dumpOn) process.off(dumpOn, dump);
    leave(tracker, subscription);
  };
  return {
    snapshot: () => takeSnapshot(isEnabled() ? tracker.busy : [], tracker.now()),
    disable,
    [DISPOSE]: disable,
  };
}

async function callSafely(onReport: (report: Report) => unknown, report: Report): Promise<void> {
  const { message } = report;
  try {
    await onReport(report);
  } catch (error) {
    print(`${message}\n\nonReport failed on that report: ${inspect(error)}`);
  }
}

function print(text: string): void {
  // Unlike a write to `process.stderr`, this cannot crash the program if the pipe has closed.
  console.error('%s\n', text);
}
