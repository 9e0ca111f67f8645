import { together } from '../in-thread/tasks.js';

export const BUSY = { limit: 100, interval: 100 };
const DURATION = 3000;

/** Keeps more calls waiting than the quota allows, and gives their start times on the machine's clock. */
export async function busyStarts(limiter) {
  const now = () => Number(process.hrtime.bigint()) / 1e6;
  const end = now() + DURATION;
  const starts = [];
  await together(2 * BUSY.limit, async () => {
    while (now() < end) await limiter.run(() => starts.push(now()));
  });
  return starts;
}

/** It compares calls that are a whole number of quotas apart, so the first burst is not a bonus. */
export function unusedPercent(starts) {
  const sorted = starts.toSorted((a, b) => a - b);
  const intervals = Math.floor(sorted.length / BUSY.limit) - 1;
  const taken = sorted[intervals * BUSY.limit] - sorted[0];
  return 100 * (1 - (intervals * BUSY.interval) / taken);
}
