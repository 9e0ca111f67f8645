// Builds the site from a copy of the checkout with dead links planted, and reads it in Chromium.
import { appendFileSync, cpSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { chromium } from 'playwright-core';
import { preview } from 'vite';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { root } from '../../scripts/packages.js';
import { contents } from '../../site/contents.js';
import { findChromium } from '../support/chromium.js';
import { run, temporaryDirectory } from '../support/process.js';

const copy = temporaryDirectory(afterAll);
const read = (page) => readFileSync(join(copy, 'site/dist', page), 'utf8');
const build = () => run(process.execPath, ['site/build.js'], { cwd: copy });
const planted = {
  'no-page': '[a](no-page.md)',
  'no-anchor-there': '[a](../waiting.md#no-anchor-there)',
  'no-anchor-here': '[a](#no-anchor-here)',
  'no-image.png': '![a](no-image.png)',
  'no-html.html': '<a href="no-html.html">a</a>',
};
let withUnlistedPage, withDeadTag, withDeadPageLinks;

/** Builds the site with one file of the copy changed, and then restores that file. */
async function buildWith(path, change) {
  change(join(copy, path));
  const result = await build();
  cpSync(join(root, path), join(copy, path));
  return result;
}

beforeAll(async () => {
  const isSource = (path) =>
    !/^(\.(?!vitepress$).*|node_modules|dist|tarballs|reports)$/.test(basename(path));
  cpSync(root, copy, { recursive: true, filter: (path) => path === root || isSource(path) });
  for (const modules of ['node_modules', 'site/node_modules']) {
    symlinkSync(join(root, modules), join(copy, modules));
  }
  withUnlistedPage = await buildWith('site/contents.js', (file) =>
    writeFileSync(file, readFileSync(file, 'utf8').replace(/.*docs\/recipes\.md.*/, '')),
  );
  withDeadTag = await buildWith('src/index.ts', (file) =>
    appendFileSync(file, '/** See {@link NoExport}. */\nexport const planted = 1;\n'),
  );
  withDeadPageLinks = await buildWith('docs/internals/testing.md', (file) =>
    appendFileSync(file, `\n${Object.values(planted).join('\n\n')}\n`),
  );
});

describe('the build', () => {
  const failure = (text) => ({ code: 1, stderr: expect.stringContaining(text) });

  it.each(Object.keys(planted))('fails on the dead link to %s', (target) => {
    expect(withDeadPageLinks).toMatchObject(failure(target));
  });

  it('fails on a dead `{@link}`', () => {
    expect(withDeadTag).toMatchObject(failure('NoExport'));
  });

  it('fails on a page that the sidebar lacks', () => {
    expect(withUnlistedPage).toMatchObject(failure('Add docs/recipes.md to site/contents.js'));
  });

  it('shows the public members of a base class that is not exported, and no internal one', () => {
    const page = read('reference/asyncex/classes/AsyncLock.html');
    expect(page).toContain('id="cancelwaiters"');
    expect(page).not.toContain('inspectState');
  });
});

describe('in Chromium', () => {
  const DESKTOP = { width: 1280, height: 800 };
  const PHONE = { width: 375, height: 667 };
  const addressOf = (path) => `/${path.replace(/README\.md$/, '').replace(/\.md$/, '.html')}`;
  const addresses = Object.values(contents).flatMap(Object.values).map(addressOf);
  let server, browser;

  beforeAll(async () => {
    const configFile = join(copy, 'site/preview.config.js');
    server = await preview({ configFile, preview: { host: '127.0.0.1', port: 0 } });
    browser = await chromium.launch({ executablePath: findChromium() });
  });
  afterAll(() => Promise.all([browser?.close(), server?.close()]));

  async function open(address, viewport = DESKTOP) {
    const page = await browser.newPage({ viewport, baseURL: server.resolvedUrls.local[0] });
    onTestFinished(() => page.close());
    await page.goto(address, { waitUntil: 'networkidle' });
    return page;
  }

  it('the sidebar has the pages in reading order', async () => {
    const links = (await open('/')).locator('.VPSidebar a');
    const shown = await links.evaluateAll((all) => all.map(({ pathname }) => pathname));
    expect(shown.map((address) => address.replace(/index\.html$/, ''))).toEqual(addresses);
  });

  it.each([
    ['mutex', '/packages/lock/'],
    ['lock', '/packages/lock/'],
    ['reentrant', '/packages/lock/'],
    ['re-entrant', '/packages/lock/'],
    ['backpressure', '/packages/producer-consumer-queue/'],
    ['429', '/docs/guides/api-limits.html'],
    ['deadlock', '/docs/diagnostics.html'],
  ])('a search for "%s" has %s among its first three results', async (query, address) => {
    const page = await open('/');
    await page.click('.DocSearch-Button');
    await page.fill('#localsearch-input', query);
    await page.locator('.result .excerpt mark').first().waitFor();
    const found = await page
      .locator('a.result')
      .evaluateAll((all) => all.map(({ pathname }) => pathname.replace(/index\.html$/, '')));
    expect(found.slice(0, 3)).toContain(address);
  });

  it.each([PHONE, DESKTOP])('no page or table is cut off at a width of $width', async (size) => {
    const page = await open('/', size);
    const clipped = [];
    for (const address of [...addresses, '/reference/asyncex/classes/AsyncLock.html']) {
      await page.goto(address);
      const fits = await page.evaluate(`
        document.documentElement.scrollWidth <= innerWidth &&
        [...document.querySelectorAll('table')].every((table) => table.scrollWidth <= table.clientWidth)`);
      if (!fits) clipped.push(address);
    }
    expect(clipped).toEqual([]);
  });

  it('the chart has no background, so it suits the dark theme', async () => {
    const page = await open('/docs/performance.html');
    const cornerOpacity = await page.evaluate(`{
      const canvas = new OffscreenCanvas(1, 1).getContext('2d');
      const chart = document.querySelector('.vp-doc img');
      canvas.drawImage(chart, 1 - chart.naturalWidth, 0);
      chart.naturalWidth > 0 && canvas.getImageData(0, 0, 1, 1).data[3];
    }`);
    expect(cornerOpacity).toBe(0);
  });

  it('the deadlock’s diagram is drawn', async () => {
    const page = await open('/docs/diagnostics.html');
    expect(await page.locator('.diagram svg').textContent()).toContain('checking');
  });
});
