// Type-checks every `ts` block of the manual against the built packages, and runs those that are
// whole programs: the ones that `declare` nothing.
import {
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { packages, root } from '../scripts/packages.js';
import { run, succeed } from './support/process.js';

// Under test/, where every package resolves by its name.
const scratch = join(root, 'test/.docs');

const pages = [
  'CONTRIBUTING.md',
  'bench/README.md',
  ...packages.map(({ directory }) => relative(root, join(directory, 'README.md'))),
  ...readdirSync(join(root, 'docs'))
    .filter((file) => file.endsWith('.md'))
    .map((file) => `docs/${file}`),
].map((path) => ({ path, text: readFileSync(join(root, path), 'utf8') }));

const blocks = pages.flatMap(({ path, text }) =>
  [...text.matchAll(/^( *)```(?:ts|typescript)\n(.*?)^\1```/gms)].map(({ 2: code, index }) => {
    const line = text.slice(0, index).split('\n').length;
    return { code, place: `${path}:${line}`, stem: join(scratch, `${path}-${line}`) };
  }),
);

let compilation;

beforeAll(async () => {
  rmSync(scratch, { recursive: true, force: true });
  cpSync(join(root, 'docs/examples'), join(scratch, 'docs/examples'), { recursive: true });
  for (const { stem, code } of blocks) {
    mkdirSync(dirname(stem), { recursive: true });
    writeFileSync(`${stem}.mts`, code);
  }
  const options =
    '--strict --skipLibCheck --allowJs --target es2022 --module nodenext --types node';
  const args = [...options.split(' '), '--rootDir', scratch, '--outDir', join(scratch, 'out')];
  const files = blocks.map(({ stem }) => `${stem}.mts`);
  compilation = await run(join(root, 'node_modules/.bin/tsc'), [...args, ...files], { cwd: root });
  cpSync(join(scratch, 'out'), scratch, { recursive: true });
});

afterAll(() => rmSync(scratch, { recursive: true }));

it('every block type-checks', () => {
  expect(compilation).toEqual({ code: 0, stdout: '', stderr: '' });
  expect(blocks.length).toBeGreaterThan(packages.length);
});

it.each(blocks.filter(({ code }) => !/^declare /m.test(code)))('$place runs', async ({ stem }) => {
  await succeed(process.execPath, [`${stem}.mjs`], { cwd: dirname(stem), timeout: 30_000 });
});

it.each(pages)('$path links only to what exists', ({ path, text }) => {
  const anchorOf = (heading) =>
    heading
      .toLowerCase()
      .replace(/[^\w\- ]/g, '')
      .replaceAll(' ', '-');
  const broken = [...text.matchAll(/\]\((?!https?:)([^)#\s]*)(?:#([^)]+))?\)/g)].filter(
    ([, file, anchor]) => {
      const target = file ? join(root, dirname(path), file) : join(root, path);
      if (!existsSync(target)) return true;
      const headings = anchor ? [...readFileSync(target, 'utf8').matchAll(/^#+ (.*)/gm)] : [];
      return anchor && !headings.some(([, heading]) => anchorOf(heading) === anchor);
    },
  );
  expect(broken.map(([link]) => link)).toEqual([]);
});
