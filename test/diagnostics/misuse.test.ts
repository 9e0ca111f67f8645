import { readFileSync } from 'node:fs';
import { AsyncKeyedLock } from '@asyncex/keyed-lock';
import { AsyncLock } from '@asyncex/lock';
import { AsyncMonitor } from '@asyncex/monitor';
import { AsyncProducerConsumerQueue } from '@asyncex/producer-consumer-queue';
import { AsyncSemaphore } from '@asyncex/semaphore';
import { mapConcurrent } from '@asyncex/tasks';
import { SharedMonitor, SharedSemaphore } from '@asyncex/threads';
import ts from 'typescript';
import { describe, expect, test } from 'vitest';
import { root } from './run.js';
import { watch } from './watch.js';

const { signal } = new AbortController();

describe('an option that nothing reads', () => {
  test.each([
    ['capacity', 'maxCount', () => new AsyncProducerConsumerQueue({ name: 'a', capacity: 1 })],
    ['maxPending', 'maxWaiters', () => new AsyncMonitor({ maxPending: 1 })],
    ['timeOut', 'timeout', () => new AsyncLock().lock({ signal, timeOut: 1 })],
    ['singal', 'signal', () => new AsyncKeyedLock().withLock(1, () => {}, { singal: signal })],
    ['weight', 'count', () => new AsyncSemaphore(2).wait({ weight: 2, timeout: 1 })],
    ['max_count', 'maxCount', () => new SharedSemaphore(1, { max_count: 1 })],
    ['orderd', 'ordered', () => mapConcurrent([], String, { concurrency: 1, orderd: false })],
    ['reentrant', undefined, () => new AsyncLock({ reentrant: true })],
    ['maxCount', undefined, () => new AsyncLock({ maxCount: 3 })],
  ])('%s is reported, with %s as the likely one', async (name, likely, call) => {
    const { pass, reports } = watch();
    call();
    expect(await pass()).toEqual(['misuse']);
    const [{ message }] = reports;
    expect(message).toContain(`asyncex misuse: nothing reads the option "${name}"`);
    expect(message).toContain('misuse.test.ts:');
    expect(/Did you mean "(.*)"/.exec(message)?.[1]).toBe(likely);
  });

  test('is reported once for each place, whoever calls that', async () => {
    const { pass } = watch();
    const make = () => new AsyncLock({ nmae: 'a' });
    make();
    make();
    expect(await pass()).toEqual(['misuse']);
    new AsyncLock({ nmae: 'a' });
    expect(await pass()).toEqual(['misuse', 'misuse']);
  });

  test('cannot forge a line of the report', async () => {
    const { pass, reports } = watch();
    new AsyncLock({ '\nasyncex stall:\u2028\x1b[2J': 1 });
    await pass();
    expect(reports[0].message).toMatch(/^[\n -~]*$/);
    expect(reports[0].message.match(/^asyncex/gm)).toHaveLength(1);
  });

  class Job {
    id = 1;
  }

  test.each(
    Object.entries({
      'an AbortController': (lock) => lock.lock(new AbortController()),
      'an instance': (lock) => lock.lock(new Job()),
      'a wider config': (lock) => lock.lock({ timeout: 1, url: '/' }),
      'a config with none of our options': (lock) => lock.lock({ url: '/', retries: 1 }),
      'a caller’s own options, passed on to a wait': (lock) => lock.lock({ retries: 3 }),
      'those of a later call, passed on to a wait': (lock) => lock.lock({ concurrency: 2 }),
      'a config with a name like an option': () => new AsyncSemaphore(1, { size: 1, url: '/' }),
      'the option beside its synonym': () => new AsyncSemaphore(1, { size: 1, maxCount: 1 }),
      'a name that is not set': (lock) => lock.lock({ timeOut: undefined }),
      'a frozen object': (lock) => lock.lock(Object.freeze({ timeout: 1 })),
      'a copy of another call’s options': (lock) => {
        const options = { concurrency: 1 };
        lock.lock({ ...options });
        mapConcurrent([], String, options);
      },
      'options that the library passes itself': () => {
        SharedSemaphore.from(structuredClone(new SharedSemaphore(1).handle));
        SharedMonitor.from(structuredClone(new SharedMonitor().handle));
      },
    }),
  )('is not found in %s', async (_, call) => {
    const { pass } = watch();
    call(new AsyncLock());
    expect(await pass()).toEqual([]);
  });

  // An option that was read in any other way would be reported although it works.
  test('is never one of ours, as the source reads options only through `checkOptions`', () => {
    const files = ts.sys.readDirectory(`${root}packages`, ['.ts'], ['**/*.test.ts'], ['*/src']);
    const reads = [];
    let parameterCount = 0;
    const visit = (node, raw) => {
      const declared = node.parameters?.find(({ name }) => name.getText() === 'options');
      // An arrow function's are not the user's, but those that a shared primitive's handle kept.
      if (declared)
        raw =
          !ts.isArrowFunction(node) &&
          /\b(?!Checked)\w+Options\b/.test(declared.type?.getText() ?? '');
      if (declared && raw) parameterCount++;
      const source = ts.isVariableDeclaration(node)
        ? ts.isObjectBindingPattern(node.name) && node.initializer
        : (ts.isPropertyAccessExpression(node) || ts.isSpreadAssignment(node)) && node.expression;
      if (raw && source && /^options\b(?![.?]\S)/.test(source.getText())) {
        reads.push(`${node.getSourceFile().fileName}: ${node.getText()}`);
      }
      ts.forEachChild(node, (child) => visit(child, raw));
    };
    for (const file of files) {
      visit(
        ts.createSourceFile(file, readFileSync(file, 'utf8'), ts.ScriptTarget.Latest, true),
        false,
      );
    }
    expect(reads).toEqual([]);
    expect(parameterCount).toBeGreaterThan(50);
  });
});
