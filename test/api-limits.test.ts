import { AsyncKeyedLock } from '@asyncex/keyed-lock';
import { AsyncRateLimiter } from '@asyncex/rate-limiter';
import { expect, it, onTestFinished, vi } from 'vitest';
import { fetchPages } from './support/guide-client.js';
import { CLIENT_SOURCE, MARGIN, startLimitedApi, startsInPauses } from './support/limited-api.js';

it('the guide’s client fetches 500 pages within two quotas, and never during a ban', async () => {
  // The first 250 pages are small, and are held back by `requests`. The rest are by `tokens`.
  const quotas = {
    requests: { limit: 100, interval: 1000 },
    tokens: { limit: 600, interval: 1200 },
  };
  const { url, seen } = await startLimitedApi(quotas, 140);
  const limiter = new AsyncRateLimiter({
    requests: { ...quotas.requests, interval: quotas.requests.interval + MARGIN },
    tokens: { ...quotas.tokens, interval: quotas.tokens.interval + MARGIN },
  });
  const events = [];
  await fetchPages({
    source: CLIENT_SOURCE,
    limiter,
    url,
    pages: Array.from({ length: 500 }, (_, page) => page),
    countOf: (tokens) => ({ tokens }),
    report: (event) => events.push(event),
  });
  const [starts, pauses] = ['start', 'pause'].map((key) =>
    events.flatMap((each) => each[key] ?? []),
  );
  expect({ ...seen, pages: seen.pages.size }).toEqual({ pages: 500, overQuota: 0, bans: 3 });
  expect(pauses.length).toBeGreaterThanOrEqual(3);
  expect(startsInPauses(starts, pauses)).toEqual([]);
});

it.each([
  ['120', 120_000],
  ['1.5', 1500],
  ['Fri, 15 Jan 2027 08:02:00 GMT', 120_000],
  ['2027-01-15T08:02:00Z', 120_000],
  ['1800000120', 120_000],
  ['1800000120000', 120_000],
  ['999999999', 3_600_000],
  ['Fri, 31 Dec 9999 23:59:59 GMT', 3_600_000],
  ['1700000000', 1000],
  ['-1', 1000],
  ['soon', 1000],
  [undefined, 1000],
])('the guide’s client takes a Retry-After of %o as %d ms', (header, ms) => {
  vi.useFakeTimers({ now: 1_800_000_000_000 });
  onTestFinished(() => void vi.useRealTimers());
  const retryAfter = new Function(`${CLIENT_SOURCE}\nreturn retryAfter;`)();
  expect(retryAfter({ headers: new Headers(header && { 'Retry-After': header }) })).toBe(ms);
});

it('an innermost limiter keeps its quota behind a limit for each host', async () => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const [hosts, limiter] = [new AsyncKeyedLock({ permits: 2 }), new AsyncRateLimiter(3, 100)];
  const open = [0, 0, 0];
  const starts = [];
  async function request(host) {
    starts.push(performance.now());
    expect(++open[host]).toBeLessThanOrEqual(2);
    await new Promise((resolve) => setTimeout(resolve, 1000 - (performance.now() % 1000)));
    open[host]--;
  }
  const calls = Array.from({ length: 30 }, (_, i) =>
    hosts.withLock(i % 3, () => limiter.run(() => request(i % 3))),
  );
  await Promise.all([...calls, vi.runAllTimersAsync()]);
  expect(Math.min(...starts.slice(3).map((time, i) => time - starts[i]))).toBe(100);
});
