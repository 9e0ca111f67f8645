// Runs the guide's crawlers, and judges them by what the site sees.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { RedisProducerConsumerQueue } from '@asyncex/redis';
import { expect, it, onTestFinished } from 'vitest';
import { markedBlock } from '../support/manual.js';
import { counts, range } from './support/queues.js';
import { host } from './support/server.js';
import { createWorld, directoryInTests } from './support/world.js';

const [PAGE_COUNT, PERMITS] = [2000, 4];

/**
 * Serves the pages from two hosts. Only a page's parent links to it for sure, so a lost page takes
 * its descendants with it. `onNewPage` gets the number of pages that have been seen.
 */
async function startSite(onNewPage = (_count) => {}) {
  const site = { seen: new Set(), requestCount: 0, peaks: [0, 0], origins: [] };
  const urlOf = (page) => `${site.origins[page % 2]}/${page}`;
  for (const index of [0, 1]) {
    let activeCount = 0;
    const server = createServer((request, response) => {
      const page = Number(request.url.slice(1));
      site.requestCount++;
      site.peaks[index] = Math.max(site.peaks[index], ++activeCount);
      const links = [2 * page + 1, 2 * page + 2, page >> 1, 0].filter((each) => each < PAGE_COUNT);
      // The delay lets requests overlap.
      setTimeout(() => {
        activeCount--;
        response.end(links.map((each) => `<a href="${urlOf(each)}">`).join(''));
      }, 5);
      if (!site.seen.has(page)) onNewPage(site.seen.add(page).size);
    }).listen(0, host);
    await once(server, 'listening');
    onTestFinished(() => void server.close());
    site.origins.push(`http://${host}:${(server.address() as any).port}`);
  }
  return Object.assign(site, { starts: [urlOf(0), urlOf(1)] });
}

/** Saves a program of the guide, and gives a function that starts it. */
function crawler(block, env = {}) {
  const directory = directoryInTests();
  writeFileSync(join(directory, 'links.mjs'), markedBlock('crawler-links'));
  writeFileSync(join(directory, 'crawl.mjs'), markedBlock(block));
  return (starts) => {
    const child = spawn(process.execPath, [join(directory, 'crawl.mjs'), ...starts], {
      env: { ...process.env, ...env },
      stdio: ['ignore', 'pipe', 'inherit'],
    });
    onTestFinished(() => void child.kill('SIGKILL'));
    const run = {
      child,
      isCrawling: false,
      exited: once(child, 'exit').then(([code, signal]) => signal ?? code),
    };
    child.stdout.on('data', () => (run.isCrawling = true));
    return run;
  };
}

it('in one process, fetches each page once', async () => {
  const site = await startSite();
  expect(await crawler('crawler-local')(site.starts).exited).toBe(0);
  expect([site.seen.size, site.requestCount]).toEqual([PAGE_COUNT, PAGE_COUNT]);
  expect(site.peaks).toEqual([PERMITS, PERMITS]);
});

it('follows a redirect, but not to a host that it was not given', async () => {
  const [outside, paths] = [await startSite(), []];
  const redirects = { '/docs': '/docs/', '/docs/away': outside.starts[0] };
  const server = createServer(({ url }, response) => {
    paths.push(url);
    if (redirects[url]) response.writeHead(302, { location: redirects[url] }).end();
    else response.end('<a href="away">');
  }).listen(0, host);
  await once(server, 'listening');
  onTestFinished(() => void server.close());
  const start = `http://${host}:${(server.address() as any).port}/docs`;
  expect(await crawler('crawler-local')([start]).exited).toBe(0);
  expect([paths, outside.requestCount]).toEqual([['/docs', '/docs/', '/docs/away'], 0]);
});

it('in three processes, fetches every page although five are interrupted or killed', async () => {
  const { server, admin } = await createWorld();
  const start = crawler('crawler-redis', {
    REDIS_URL: `redis://${host}:${server.port}`,
    CRAWL: 'test',
  });
  const signals = ['SIGKILL', 'SIGINT', 'SIGKILL', 'SIGTERM', 'SIGKILL'];
  const stopped = [];
  const site = await startSite((count) => {
    const victim = running.findIndex(({ isCrawling }) => isCrawling);
    if (stopped.length === signals.length || count < 300 * (stopped.length + 1) || victim < 0)
      return;
    const [{ child, exited }] = running.splice(victim, 1);
    child.kill(signals[stopped.push(exited) - 1] as any);
    running.push(start(site.starts));
  });
  const running = range(3).map(() => start(site.starts));

  await expect.poll(() => stopped.length, { timeout: 120_000 }).toBe(5);
  expect(await Promise.all(running.map(({ exited }) => exited))).toEqual([0, 0, 0]);
  expect(await Promise.all(stopped)).toEqual(['SIGKILL', 0, 'SIGKILL', 0, 'SIGKILL']);
  expect([site.seen.size, site.peaks]).toEqual([PAGE_COUNT, [PERMITS, PERMITS]]);
  // Only the 16 pages that each killed process held can have been fetched again.
  expect(site.requestCount).toBeLessThanOrEqual(PAGE_COUNT + 3 * 16);
  const pages = new RedisProducerConsumerQueue(admin, 'pages:test');
  expect(await pages.status()).toMatchObject(counts(0));
  await pages.delete();
  expect(await admin.keys('*:pages:test')).toEqual([]);
}, 180_000);
