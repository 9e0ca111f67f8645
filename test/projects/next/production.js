// Builds the app, starts it, and counts the lock's holders from outside: each holder has a request
// open at a database that this test runs.
import assert from 'node:assert/strict';
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { createInterface } from 'node:readline';
import { after, before, describe, it } from 'node:test';

const NEXT = 'node_modules/next/dist/bin/next';
const [HANDLER, PAGE, API_ROUTE, PROXY, EDGE] = [
  '/handler',
  '/page',
  '/api/route',
  '/proxy',
  '/edge',
];
const NODE_ROUTES = [HANDLER, PAGE, API_ROUTE, PROXY];

// Without the second setting, Next.js may go to the npm registry to complete the lockfile.
const env = { ...process.env, NEXT_TELEMETRY_DISABLED: '1', NEXT_IGNORE_INCORRECT_LOCKFILE: '1' };

/** Writes the guide's module as it is, and once more without `globalThis`. */
function writeLockModules() {
  const code = readFileSync('../manual/next-lock', 'utf8');
  writeFileSync('lib/lock.js', code);
  writeFileSync('lib/plain-lock.js', code.replace(/globalThis\.\w+ \?\?= /, ''));
}

const servers = [];

/** Runs `next start` on a free port, and gives its address. */
async function startServer() {
  const args = [NEXT, 'start', '--hostname', '127.0.0.1', '--port', '0'];
  const server = spawn(process.execPath, args, { env, stdio: ['ignore', 'pipe', 'inherit'] });
  servers.push(server);
  for await (const line of createInterface(server.stdout)) {
    const origin = /http:\/\/127\.0\.0\.1:\d+/.exec(line)?.[0];
    if (origin) return origin;
  }
  throw new Error('`next start` ended before it printed its address');
}

/** Has the route at `url` run one of the jobs in `lib/jobs.js`, and gives the job's result. */
async function ask(url, query) {
  const response = await fetch(`${url}?${new URLSearchParams(query)}`);
  const text = await response.text();
  assert.equal(response.status, 200, text);
  return /<output>(.*?)<\/output>/.exec(text)?.[1] ?? text;
}

/** Has each of `urls` write to the database under the lock, and gives the most that did so at once. */
async function mostHolders(test, urls, lock) {
  const openWrites = [];
  const server = createServer((_request, response) => openWrites.push(response));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  test.after(() => server.close().closeAllConnections());
  const database = `http://127.0.0.1:${server.address().port}`;
  const answers = Promise.all(urls.map((url) => ask(url, { job: 'write', lock, database })));

  /** Whether a second request is writing, or all but the one that writes are waiting for the lock. */
  async function hasSettled(unfinished) {
    const waiterCount = Number(await ask(urls[0], { job: 'countWaiters', lock }));
    return openWrites.length > 1 || (openWrites.length === 1 && waiterCount === unfinished - 1);
  }

  let most = 0;
  for (let unfinished = urls.length; unfinished > 0; unfinished--) {
    // No write ends before the other requests have arrived, so those that can overlap always do.
    while (!(await hasSettled(unfinished))) test.signal.throwIfAborted();
    most = Math.max(most, openWrites.length);
    openWrites.shift().end('written');
  }
  assert.deepEqual(await answers, Array(urls.length).fill('written'));
  return most;
}

describe('next build && next start', { timeout: 110_000 }, () => {
  let origin;
  const urlsOf = (routes) => routes.map((route) => origin + route);
  const askEach = (job) => Promise.all(urlsOf(NODE_ROUTES).map((url) => ask(url, { job })));

  before(async () => {
    writeLockModules();
    execFileSync(process.execPath, [NEXT, 'build'], { env, stdio: 'inherit' });
    origin = await startServer();
  });

  after(() => servers.forEach((server) => server.kill()));

  it('a lock that a module simply exports has two holders', async (test) => {
    assert.equal(await mostHolders(test, urlsOf([HANDLER, PAGE]), 'plain'), 2);
  });

  it('the guide’s lock has one holder across a handler, a page, an API route and the proxy', async (test) => {
    assert.equal(await mostHolders(test, urlsOf(NODE_ROUTES), 'global'), 1);
  });

  it('a route on the edge runtime has a lock of its own', async (test) => {
    assert.equal(await mostHolders(test, urlsOf([HANDLER, EDGE]), 'global'), 2);
  });

  it('a second server has a lock of its own', async (test) => {
    const urls = [origin + HANDLER, (await startServer()) + HANDLER];
    assert.equal(await mostHolders(test, urls, 'global'), 2);
  });

  it('some routes use the lock through a copy of asyncex that did not make it', async () => {
    assert.ok((await askEach('isOwnClass')).includes('false'));
  });

  for (const [what, job, result] of [
    ['a timeout is an instance of TimeoutError', 'timeOut', 'true'],
    ['a condition variable can use the lock', 'waitOnCondition', 'woken'],
    ['diagnostics that were enabled at start-up see the lock', 'listHeld', 'shop'],
  ]) {
    it(`in every route, ${what}`, async () => {
      for (const url of urlsOf(NODE_ROUTES)) assert.equal(await ask(url, { job }), result, url);
    });
  }
});
