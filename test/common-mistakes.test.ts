// Compiles, lints and runs the snippets of docs/common-mistakes.md, and checks the page's table.
import { readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { AsyncLock } from '@asyncex/lock';
import { AsyncSemaphore } from '@asyncex/semaphore';
import { ESLint } from 'eslint';
import ts from 'typescript';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { root } from '../scripts/packages.js';
import { watch } from './diagnostics/watch.js';
import { collectGarbage, flush, track } from './support/async.js';
import { examplesIn } from './support/examples.js';
import { markedBlock } from './support/manual.js';
import { run, succeed, temporaryDirectory } from './support/process.js';

const page = readFileSync(join(root, 'docs/common-mistakes.md'), 'utf8');
const blocks = examplesIn(page).map(({ code }) => code);
const rightBlocks = blocks.filter((code) => code.startsWith('// Right'));
const wrongBlocks = blocks.filter((code) => code.startsWith('// Wrong'));
const namesIn = (cell) => [...cell.matchAll(/`(.+?)`/g)].map(([, name]) => name);

/** The table has one row for each wrong snippet, in the same order. */
const mistakes = [...markedBlock('mistakes').matchAll(/^\| (.+) \| (.+) \| (.+) \|$/gm)]
  .slice(2)
  .map(([, name, rules, reports], index) => ({
    name,
    code: wrongBlocks[index],
    rules: namesIn(rules),
    reports: namesIn(reports),
  }));
const corrections = rightBlocks.map((code, index) => ({
  name: `right snippet ${index + 1}`,
  code,
  rules: [],
  reports: [],
}));
const wrong = (name) => mistakes.find((mistake) => mistake.name.startsWith(name)).code;

const toJavaScript = (code) => ts.transpile(code, { target: ts.ScriptTarget.ES2022 });

/** Gives a snippet's `update` new primitives, and a `save` that ends when the test says so. */
function load(code, semaphore = new AsyncSemaphore(1)) {
  const saves = [];
  const scope = {
    AsyncLock,
    lock: new AsyncLock(),
    semaphore,
    files: ['a.txt'],
    save: () => new Promise((resolve, reject) => saves.push({ resolve, reject })),
  };
  const body = `${toJavaScript(code)}\nreturn update;`;
  const update = new Function(...Object.keys(scope), body)(...Object.values(scope));
  return {
    ...scope,
    /** The saves that are running. */
    saves,
    /** Calls `update` twice at once, and lets both calls go as far as they can. */
    async updateTwice() {
      const calls = [track(update()), track(update())];
      await flush();
      return calls;
    },
    /** Ends the oldest running save, with `error` if there is one. */
    async endSave(error?) {
      saves.shift()?.[error ? 'reject' : 'resolve'](error);
      await flush();
    },
  };
}

const statusesOf = (calls) => calls.map(({ status }) => status);

it('has a row for every wrong snippet, and a right snippet for every heading', () => {
  expect([mistakes.length, wrongBlocks.length]).toEqual([9, 9]);
  expect(rightBlocks).toHaveLength(page.match(/^## /gm).length - 1);
});

describe('what happens', () => {
  it.each(corrections)('$name saves one at a time, and survives a failure', async ({ code }) => {
    const { saves, updateTwice, endSave, semaphore } = load(code);
    const calls = await updateTwice();
    expect([saves.length, ...statusesOf(calls)]).toEqual([1, 'pending', 'pending']);
    await endSave('failed');
    expect([saves.length, ...statusesOf(calls)]).toEqual([1, 'rejected', 'pending']);
    await endSave();
    expect([calls[1].status, semaphore.currentCount]).toEqual(['granted', 1]);
  });

  it.each(['No `await` on `withLock()`', '`withLock()` in `forEach`'])(
    '%s: returns before the save has ended',
    async (name) => {
      const { saves, updateTwice } = load(wrong(name));
      expect([...statusesOf(await updateTwice()), saves.length]).toEqual(['granted', 'granted', 1]);
    },
  );

  it('a failure that nothing awaits ends the process', async () => {
    const program = `
      const lock = new (require('asyncex').AsyncLock)();
      const save = () => Promise.reject(new Error('The disk is full'));
      ${wrong('No `await` on `withLock()`')}
      update().catch(() => console.log('Caught'));`;
    expect(await run(process.execPath, ['--eval', program], { cwd: join(root, 'test') })).toEqual({
      code: 1,
      stdout: '',
      stderr: expect.stringContaining('Error: The disk is full'),
    });
  });

  it.each([
    ['No `await` on `lock()`', true],
    ['Returning a promise', false],
    ['Making the lock', false],
  ])('%s: saves overlap', async (name, staysLocked) => {
    const { lock, saves, updateTwice, endSave } = load(wrong(name));
    await updateTwice();
    expect(saves).toHaveLength(2);
    await endSave();
    await endSave();
    expect(lock.isLocked).toBe(staysLocked);
  });

  it.each([
    ['Dropping the guard', undefined, ['granted', 'pending']],
    ['Releasing outside', 'failed', ['rejected', 'pending']],
    ['Locking twice', undefined, ['pending', 'pending']],
  ])('%s: the next call hangs', async (name, error, expected) => {
    const { lock, saves, updateTwice, endSave } = load(wrong(name));
    const calls = await updateTwice();
    await endSave(error);
    expect([statusesOf(calls), saves.length, lock.isLocked]).toEqual([expected, 0, true]);
  });

  it('a promise returned from `try` outlives the release in `finally`', async () => {
    const code = rightBlocks.find((each) => each.includes('finally'));
    const { saves, updateTwice } = load(code.replace('await save()', 'return save()'));
    await updateTwice();
    expect(saves).toHaveLength(2);
  });

  it.each([
    [undefined, 3, undefined],
    [1, 1, 'RangeError'],
  ])('an extra release with maxCount %s leaves %i permits', async (maxCount, permits, error) => {
    const semaphore = new AsyncSemaphore(1, { maxCount });
    const { updateTwice, endSave } = load(wrong('`semaphore.release()`'), semaphore);
    const calls = await updateTwice();
    await endSave();
    await endSave();
    expect([semaphore.currentCount, calls[0].reason?.name]).toEqual([permits, error]);
  });
});

describe('diagnostics', () => {
  async function reportsOf(code, error?) {
    const { pass } = watch();
    const { lock, updateTwice, endSave } = load(code);
    await updateTwice();
    await endSave(error);
    await endSave();
    await pass();
    // The collector calls a `FinalizationRegistry` in a later turn, so give it a few.
    for (let round = 0; round < 5; round++) await collectGarbage();
    const kinds = await pass();
    // This keeps the lock alive until here, as a real program would.
    expect(lock).toBeInstanceOf(AsyncLock);
    return [...new Set(kinds)].sort();
  }

  it.each([...mistakes, ...corrections])('$name: $reports', async ({ name, code, reports }) => {
    const error = name.startsWith('Releasing outside') ? 'failed' : undefined;
    expect(await reportsOf(code, error)).toEqual(reports.toSorted());
  });

  it('say nothing of a release outside `finally` while the work succeeds', async () => {
    expect(await reportsOf(wrong('Releasing outside'))).toEqual([]);
  });
});

describe('a project with the config of the page', () => {
  const declarations = `
    import { AsyncLock, AsyncSemaphore } from 'asyncex';
    export const lock = new AsyncLock();
    export const semaphore = new AsyncSemaphore(1);
    export declare const files: string[];
    export declare function save(file?: unknown): Promise<void>;
    export { update };
  `;
  const unusedGuard = {
    name: 'a guard in an unused variable',
    code: wrong('Dropping the guard').replace('await lock', 'const guard = await lock'),
    rules: ['no-unused-vars'],
  };
  const snippets = [...mistakes, ...corrections, unusedGuard].map((snippet, index) => ({
    ...snippet,
    file: `snippet-${index}.ts`,
  }));
  const compilerOptions = {
    strict: true,
    skipLibCheck: true,
    target: 'es2022',
    module: 'preserve',
    types: ['node'],
    paths: { asyncex: [join(root, 'dist/index.d.ts')] },
  };
  const cwd = temporaryDirectory(afterAll);
  const write = (file, text) => writeFileSync(join(cwd, file), text);
  let results;

  beforeAll(async () => {
    // A junction needs no special rights on Windows, and is a plain link elsewhere.
    symlinkSync(join(root, 'node_modules'), join(cwd, 'node_modules'), 'junction');
    write('eslint.config.mjs', blocks.at(-1));
    write('tsconfig.json', JSON.stringify({ compilerOptions }));
    for (const { file, code } of snippets) write(file, declarations + code);
    results = await new ESLint({ cwd }).lintFiles('*.ts');
  });

  it('compiles every snippet', async () => {
    const tsc = join(root, 'node_modules/typescript/bin/tsc');
    expect(await succeed(process.execPath, [tsc, '--noEmit'], { cwd })).toBe('');
  });

  it.each(snippets)('lints $name: $rules', ({ file, rules }) => {
    const { messages } = results.find(({ filePath }) => filePath.endsWith(file));
    expect(messages.map(({ ruleId, message }) => ruleId ?? message)).toEqual(
      rules.map((rule) => `@typescript-eslint/${rule}`),
    );
  });
});
