// Checks the code in a manual and in its TSDoc against the built packages:
// - Every `ts` block must type-check. Those that `declare` nothing are whole programs, and must run.
// - On the package pages and in waiting.md, every `js` block must print what its comments say.
// - On the other pages, the `js` blocks that begin with a file's name form one program, which must
//   print the page's last `text` block.
import { cpSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join, relative } from 'node:path';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { packages, root } from '../../scripts/packages.js';
import { examplesIn } from './examples.js';
import { pagesIn, sourcesIn } from './manual.js';
import { run, succeed } from './process.js';

const hasWholeExamples = (path) => /^(packages\/|docs\/waiting\.md$)/.test(path);

function blocksIn({ path, text }, scratch, preamble = '') {
  return [...text.matchAll(/^( *)```(?:ts|typescript)\n(.*?)^\1```/gms)].map(
    ({ 2: code, index }) => {
      const line = text.slice(0, index).split('\n').length;
      return {
        code: preamble + code,
        place: `${path}:${line}`,
        stem: join(scratch, `${path}-${line}`),
      };
    },
  );
}

/** An example in TSDoc leaves out its imports. */
const seen = new Set();
const preamble = ['', '/threads', '/context', '/diagnostics', '/redis']
  .map((subpath) => {
    const specifier = `asyncex${subpath}`;
    const names = Object.keys(createRequire(import.meta.url)(specifier));
    const own = names.filter((name) => !seen.has(name) && seen.add(name));
    return `import { ${own} } from '${specifier}';\n`;
  })
  .join('')
  .concat("import type { RedisClient } from 'asyncex/redis';\n");

/**
 * Declares the tests for the manual in the directory `checkout`. `scratch` must be under test/,
 * where every package of this build resolves by its name. It gets a copy of docs/examples/.
 */
export function checkExamples(checkout, scratch) {
  const pages = pagesIn(checkout);
  const sources = sourcesIn(checkout).map(({ path, text }) => ({
    path,
    text: text.replace(/^ *\* ?/gm, ''),
  }));

  const blocks = [
    ...pages.flatMap((page) => blocksIn(page, scratch)),
    ...sources.flatMap((source) => blocksIn(source, scratch, preamble)),
  ];

  // The examples that need a server are left to the caller.
  const examples = pages
    .filter(({ path }) => hasWholeExamples(path) && !path.startsWith('packages/redis/'))
    .flatMap(({ path, text }) =>
      examplesIn(text).map((example) => ({ ...example, place: `${path}:${example.line}` })),
    );

  const programs = pages.flatMap(({ path, text }) => {
    if (hasWholeExamples(path)) return [];
    const parts = [...text.matchAll(/^```js\n(\/\/ \w+\.mjs\n.*?)^```/gms)].map(([, code]) => code);
    const output = [...text.matchAll(/^```text\n(.*?)^```/gms)].at(-1)?.[1];
    return parts.length > 0 ? [{ path, code: parts.join('\n'), output }] : [];
  });

  let compilation;

  beforeAll(async () => {
    rmSync(scratch, { recursive: true, force: true });
    cpSync(join(checkout, 'docs/examples'), join(scratch, 'docs/examples'), { recursive: true });
    for (const { stem, code } of blocks) {
      mkdirSync(dirname(stem), { recursive: true });
      writeFileSync(`${stem}.mts`, code);
    }
    const options =
      '--strict --skipLibCheck --allowJs --target es2022 --module nodenext --types node';
    const args = [...options.split(' '), '--rootDir', scratch, '--outDir', join(scratch, 'out')];
    // Relative paths keep the command within the length that Windows allows.
    const files = blocks.map(({ stem }) => relative(root, `${stem}.mts`));
    const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
    compilation = await run(process.execPath, [tsc, ...args, ...files], { cwd: root });
    cpSync(join(scratch, 'out'), scratch, { recursive: true });
  });

  afterAll(() => rmSync(scratch, { recursive: true }));

  it('every block type-checks', () => {
    expect(compilation).toEqual({ code: 0, stdout: '', stderr: '' });
    expect(blocks.length).toBeGreaterThan(packages.length);
    expect(programs.map(({ path }) => path)).toContain('README.md');
  });

  it.each(blocks.filter(({ code }) => !/^declare /m.test(code)))(
    '$place runs',
    async ({ stem }) => {
      await succeed(process.execPath, [`${stem}.mjs`], { cwd: dirname(stem), timeout: 30_000 });
    },
  );

  it.each(examples)('$place prints what its comments say', async ({ saveIn, output }) => {
    const file = saveIn(mkdtempSync(join(scratch, 'example-')));
    const env = { ...process.env, FORCE_COLOR: '0' };
    expect(await succeed(process.execPath, [file], { env, timeout: 30_000 })).toBe(output);
  });

  it.each(programs)(
    'the program of $path prints what the page says',
    async ({ path, code, output }) => {
      const file = join(scratch, `${path.replaceAll('/', '-')}.mjs`);
      writeFileSync(file, code);
      expect(await succeed(process.execPath, [file], { timeout: 30_000 })).toBe(output);
    },
  );
}
