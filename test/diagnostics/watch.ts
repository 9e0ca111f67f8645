import { enableDiagnostics } from '@asyncex/diagnostics';
import { onTestFinished, vi } from 'vitest';
import { flush } from '../support/async.js';

export const STALL_AFTER = 1000;

const pending = [];
/** A promise that never settles, and keeps whoever awaits it from being collected. */
export const forever = () => new Promise((resolve) => pending.push(resolve));

/** Enables diagnostics for one test, on a fake clock. */
export function watch(options = {}) {
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval', 'performance'] });
  const reports = [];
  const diagnostics = enableDiagnostics({
    stallAfter: STALL_AFTER,
    onReport: (report) => reports.push(report),
    ...options,
  });
  onTestFinished(() => {
    diagnostics.disable();
    vi.useRealTimers();
  });
  return {
    ...diagnostics,
    reports,
    /** Lets time pass, and gives the kinds of all reports so far. */
    async pass(ms = 5 * STALL_AFTER) {
      await flush();
      vi.advanceTimersByTime(ms);
      return reports.map(({ kind }) => kind);
    },
  };
}
