import { once } from 'node:events';
import { createServer } from 'node:http';
import { basename } from 'node:path';
import { build } from 'esbuild';
import { chromium } from 'playwright-core';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { findChromium } from '../support/chromium.js';
import { expectPassed } from './expect-passed.js';

const isolation = {
  'Cross-Origin-Opener-Policy': 'same-origin',
  'Cross-Origin-Embedder-Policy': 'require-corp',
};

/** Serves the bundled scenarios on loopback. Only `/plain` is not cross-origin isolated. */
async function serve() {
  const { outputFiles } = await build({
    absWorkingDir: import.meta.dirname,
    entryPoints: ['page.js', 'page-worker.js'],
    outdir: 'served',
    bundle: true,
    format: 'esm',
    write: false,
  });
  // The browser, not the bundler, must be the one to handle `using`.
  expect(outputFiles[0].text).toContain('using guard =');
  const server = createServer(({ url }, response) => {
    const script = outputFiles.find(({ path }) => `/${basename(path)}` === url);
    const type = { 'Content-Type': script ? 'text/javascript' : 'text/html' };
    response.writeHead(200, url === '/plain' ? type : { ...type, ...isolation });
    response.end(script?.text ?? '<!doctype html><title>asyncex</title>');
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return server;
}

let server, browser, results;

async function callInPage(path, name) {
  const page = await browser.newPage();
  await page.goto(`http://127.0.0.1:${server.address().port}${path}`);
  return page.evaluate(`import('/page.js').then((page) => page.${name}())`);
}

beforeAll(async () => {
  server = await serve();
  browser = await chromium.launch({ executablePath: findChromium(), args: ['--disable-quic'] });
  results = await callInPage('/', 'runScenarios');
});

afterAll(async () => {
  await browser?.close();
  server?.close();
});

await expectPassed(['primitives', 'shared', 'using'], () => results);

it.each([
  ['an isolated page may not block', '/', /may not block/],
  ['a page without isolation is told how to get it', '/plain', /Opener-Policy.*Embedder-Policy/],
])('%s', async (_, path, message) => {
  expect(await callInPage(path, 'errorOfBlocking')).toEqual({
    code: 'ERR_ASYNCEX_INVALID_STATE',
    message: expect.stringMatching(message),
  });
});
