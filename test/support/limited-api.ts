// An API that enforces quotas and bans, and a client that is copied from the guide to calling one.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { onTestFinished } from 'vitest';
import { markedBlock } from './manual.js';

/** The margin that the guide advises. */
export const MARGIN = Number(/^const MARGIN = (\d+);/m.exec(markedBlock('api-margin'))[1]);

/** The guide's `retryAfter` and `send`, as source. */
export const CLIENT_SOURCE = /^function retryAfter.*?^async function send.*?^}$/ms.exec(
  markedBlock('api-send'),
)[0];

const BAN = 1000;

/**
 * A request for `/PAGE/TOKENS` uses 1 of the quota `requests`, and that many of `tokens`. The server
 * bans its clients for a second at every `banEvery`th page that it serves.
 */
export async function startLimitedApi(quotas, banEvery) {
  const arrivals = [];
  const seen = { pages: new Set(), overQuota: 0, bans: 0 };
  let banEnd = 0;

  function isOver(name, now) {
    const { limit, interval } = quotas[name];
    const recent = arrivals.filter(({ time }) => now - time < interval);
    return recent.reduce((sum, arrival) => sum + arrival[name], 0) > limit;
  }

  const server = createServer((request, response) => {
    const now = performance.now();
    const [, page, tokens] = request.url.split('/').map(Number);
    arrivals.push({ time: now, requests: 1, tokens });
    if (Object.keys(quotas).some((name) => isOver(name, now))) seen.overQuota++;
    if (seen.pages.size >= banEvery * (seen.bans + 1)) {
      seen.bans++;
      banEnd = now + BAN;
    }
    if (now < banEnd) response.writeHead(429, { 'Retry-After': Math.ceil((banEnd - now) / 1000) });
    else seen.pages.add(page);
    response.end();
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return { url: `http://127.0.0.1:${(server.address() as any).port}`, seen };
}

/** The starts that fall in a pause, leaving out the first `allowance` ms of each. */
export function startsInPauses(starts, pauses, allowance = 0) {
  return starts.filter((start) =>
    pauses.some(({ time, ms }) => start > time + allowance && start < time + ms),
  );
}
