import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';

// As much of a page as the bundle and Vite's preload check need.
const page = { createElement: () => ({ relList: { supports: () => true } }) };
globalThis.document = page;

const [, script] = /src="(.*?)"/.exec(readFileSync('dist/index.html', 'utf8'));
await import(`./dist${script}`);
assert.equal(page.title, 'done');
