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
  /**
   * How many ms a task may wait for a lock before the wait is reported as a stall or a deadlock.
   * Default 5000.
   */
  stallAfter?: number | undefined;
  /**
   * Receives each report, which is then not printed to stderr. If this function fails, the report
   * and the function's error are both printed to stderr.
   */
  onReport?: ((report: Report) => unknown) | undefined;
  /**
   * Set this to false to make diagnostics cheap enough for production. You still get stalls,
   * snapshots and metrics. You lose line numbers, and the reports of deadlocks, leaks and misuse.
   * Default true.
   */
  stacks?: boolean | undefined;
  /**
   * A process signal, such as `'SIGUSR2'`. When it arrives, all holders and waiters are printed to
   * stderr.
   */
  dumpOn?: string | undefined;
}

/** Controls the diagnostics that one call to `enableDiagnostics` turned on. */
export interface Diagnostics extends Disposable {
  /** Returns the current holders and waiters. After `disable`, the snapshot is empty. */
  snapshot(): Snapshot;
  /**
   * Turns these diagnostics off. Diagnostics that another call enabled stay on. Calling it again
   * does nothing.
   */
  disable(): void;
}

/**
 * The time between checks for stalls and deadlocks is at least this many times the duration of the
 * last check. So checking never takes more than 5% of the thread's time.
 */
const REST_FACTOR = 20;

/**
 * Starts watching every primitive on this thread. It reports deadlocks, stalls, leaked guards,
 * misuse, and waits that are still pending when the program ends. It does not change how the
 * primitives behave, and does not keep the process alive.
 */
export function enableDiagnostics(options?: DiagnosticsOptions): Diagnostics {
  const { stallAfter = 5000, onReport, stacks = true, dumpOn } = checkOptions(options);
  checkDuration('stallAfter', stallAfter);
  if (onReport !== undefined) checkType('onReport', onReport, 'function');
  checkType('stacks', stacks, 'boolean');
  if (dumpOn !== undefined) checkSignal('dumpOn', dumpOn);

  const subscription: Subscription = { stallAfter, prints: !onReport, stacks, dumpOn };
  const tracker = join(subscription);
  const watchdog = new Watchdog(tracker, stallAfter);
  const isEnabled = (): boolean => tracker.subscriptions.has(subscription);

  // `deliver` is called only from a timer, a microtask, a finalizer or the exit handler. So
  // `onReport` never runs in the middle of a primitive's method.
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
    tracker.loosen();
    const reports = watchdog.check();
    restUntil = start + (tracker.now() - start) * REST_FACTOR;
    deliver(reports);
  };
  const timer = setInterval(check, Math.min(Math.max(stallAfter / 10, 5), 1000));
  // Under jsdom and similar tools, `setInterval` returns a number, which has no `unref`.
  timer.unref?.();
  // Save the real `clearInterval`. If a test installs fake timers later, the fake `clearInterval`
  // could not stop this real timer.
  const stopTimer = clearInterval;
  const dump = (): void => {
    if (isDumper(tracker, subscription))
      print(dumpMessage([...tracker.busy], dumpOn!, tracker.now()));
  };
  const onLeak = (hold: HoldRecord): void => deliver(watchdog.checkLeak(hold));
  const onMisuse = (misuse: Misuse): void => deliver(watchdog.checkMisuse(misuse));
  tracker.onLeak.add(onLeak);
  tracker.onMisuse.add(onMisuse);
  const offDrained = onDrained(() => deliver(watchdog.checkExit()));
  if (dumpOn) process.on(dumpOn, dump);

  const disable = (): void => {
    if (!isEnabled()) return;
    stopTimer(timer);
    tracker.onLeak.delete(onLeak);
    tracker.onMisuse.delete(onMisuse);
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
  // Use `console.error`, because a write to `process.stderr` can crash the program if the pipe has
  // closed.
  console.error('%s\n', text);
}
