// What a program gets with no set-up, when one of its workers is terminated.
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import {
  InvalidStateError,
  SharedConditionVariable,
  SharedLock,
  SharedMonitor,
  SharedReaderWriterLock,
  SharedSemaphore,
} from '@asyncex/threads';
import { buildSync } from 'esbuild';
import { describe, expect, it } from 'vitest';
import { root } from '../../scripts/packages.js';
import { run, temporaryDirectory } from '../support/process.js';
import { sharedWords, startThread } from './support/threads.js';

/** Returns `primitive` once a worker has been terminated while it held what `method` gives. */
async function abandoned(primitive, method) {
  const thread = startThread({ primitive });
  await thread.run(({ primitive }, method) => void primitive[method](), method);
  await thread.terminate();
  return primitive;
}

describe('a holder that never reads `wasAbandoned`', () => {
  it('does not pass off half a transfer as the sum of the accounts', async () => {
    const [lock, accounts] = [new SharedLock({ name: 'bank' }), sharedWords(2).fill(500)];
    const thread = startThread({ lock, accounts });
    void thread.run(({ lock, accounts }) =>
      lock.withLockSync(() => {
        accounts[0] -= 100;
        process.exit();
      }),
    );
    await new Promise((resolve) => thread.worker.on('exit', resolve));
    const summing = lock.withLock(() => accounts[0] + accounts[1]);
    await expect(summing).rejects.toThrow(InvalidStateError);
    await expect(summing).rejects.toThrow(/died while it held SharedLock "bank".*wasAbandoned/);
    expect(lock.isLocked).toBe(false);
  });

  describe.each([
    [SharedLock, 'lockSync', 'withLock', 'lockSync'],
    [SharedMonitor, 'enterSync', 'withLock', 'enterSync'],
    [SharedReaderWriterLock, 'writerLockSync', 'withWriterLock', 'writerLockSync'],
    [SharedReaderWriterLock, 'writerLockSync', 'withReaderLock', 'readerLockSync'],
  ])('%o %s, then %s', (Class, held, around, take) => {
    const create = () => abandoned(new Class(), held);

    it('frees the lock with its first release, which throws', async () => {
      const primitive = await create();
      const { release } = primitive[take]();
      expect(release).toThrow(InvalidStateError);
      release();
      expect(primitive[held]({ timeout: 0 }).isHeld).toBe(true);
    });

    it.each(['', 'Sync'])('fails, with its callback’s error as the cause: %j', async (suffix) => {
      const [primitive, cause] = [await create(), new Error('The sum is wrong')];
      const fail = () => {
        throw cause;
      };
      await expect(async () => primitive[around + suffix](fail)).rejects.toMatchObject({
        name: 'InvalidStateError',
        cause,
      });
    });

    it('is unlike one that reads it', async () => {
      expect(await (await create())[around]((guard) => guard.wasAbandoned)).toBe(true);
    });
  });

  it('must read it again if a holder died during its condition wait', async () => {
    const lock = new SharedLock();
    const changed = new SharedConditionVariable(lock);
    const guard = lock.lockSync();
    expect(guard.wasAbandoned).toBe(false);
    const waiting = changed.wait();
    await abandoned(lock, 'lockSync');
    changed.notify();
    await waiting;
    expect(guard.release).toThrow(InvalidStateError);
  });

  it('can still downgrade, and fails when it releases the reader’s guard', async () => {
    const lock = await abandoned(new SharedReaderWriterLock(), 'writerLockSync');
    expect(lock.writerLockSync().downgrade().release).toThrow(InvalidStateError);
    expect([lock.readerCount, lock.isWriteLocked]).toEqual([0, false]);
  });

  it('does not fail after a dead reader, or on a semaphore', async () => {
    const lock = await abandoned(new SharedReaderWriterLock(), 'readerLockSync');
    const semaphore = await abandoned(new SharedSemaphore(1), 'lockSync');
    expect([lock.withWriterLockSync(() => 1), semaphore.withLockSync(() => 2)]).toEqual([1, 2]);
  });
});

/** Makes a project that has this checkout's packages, and gives functions that use it. */
function project(files) {
  const cwd = temporaryDirectory();
  mkdirSync(join(cwd, 'node_modules/@asyncex'), { recursive: true });
  symlinkSync(root, join(cwd, 'node_modules/asyncex'), 'junction');
  symlinkSync(
    join(root, 'packages/threads'),
    join(cwd, 'node_modules/@asyncex/threads'),
    'junction',
  );
  for (const [name, text] of Object.entries<string>(files)) writeFileSync(join(cwd, name), text);
  return { cwd, node: (...args) => run(process.execPath, args, { cwd, timeout: 50_000 }) };
}

describe.each(['asyncex/threads', '@asyncex/threads'])(
  'a pool that is older than its lock, with %s',
  (name) => {
    const files = {
      'holder.cjs': `
      const { parentPort } = require('node:worker_threads');
      parentPort.on('message', (handle) => {
        require('${name}').SharedLock.from(handle).lockSync();
        parentPort.postMessage('held');
      });`,
      'pool.mjs': `
      import { Worker } from 'node:worker_threads';
      export const start = () => new Worker('./holder.cjs');
      export const first = start();`,
      'main.mjs': `
      import { once } from 'node:events';
      import { first, start } from './pool.mjs';
      import { SharedLock } from '${name}';

      const workers = [first, start()];
      await once(workers[1], 'online');
      const lock = new SharedLock({ timeout: 20_000 });
      for (const worker of workers) {
        worker.postMessage(lock.handle);
        await once(worker, 'message');
        await worker.terminate();
        console.log(await lock.withLock((guard) => String(guard.wasAbandoned)));
      }`,
    };
    const passed = { code: 0, stdout: 'true\ntrue\n', stderr: '' };

    it('is watched', async () => {
      expect(await project(files).node('main.mjs')).toMatchObject(passed);
    });

    it('is watched in a bundle', async () => {
      const { cwd, node } = project(files);
      const options = { bundle: true, minify: true, platform: 'node', format: 'esm' } as const;
      buildSync({
        ...options,
        absWorkingDir: cwd,
        entryPoints: ['main.mjs'],
        outfile: 'out.mjs',
        tsconfigRaw: {},
      });
      expect(await node('out.mjs')).toMatchObject(passed);
    });
  },
);

it('watching does not disturb a worker that uses nothing of ours, or keep the process alive', async () => {
  const { node } = project({
    'main.mjs': `
      import { Worker } from 'node:worker_threads';
      import 'asyncex/threads';

      new Worker('setInterval(() => {}, 1000)', { eval: true }).unref();
      const worker = new Worker('process.exitCode = 3', { eval: true });
      for (let i = 0; i < 9; i++) worker.on('exit', () => {});
      worker.on('exit', (code) => console.log(String(code)));`,
  });
  expect(await node('main.mjs')).toMatchObject({ code: 0, stdout: '3\n', stderr: '' });
});

it('loading does not throw where watching is impossible', async () => {
  const program = `
    delete process.getBuiltinModule;
    const { SharedLock, watchWorkers } = require('asyncex/threads');
    new SharedLock().withLockSync(() => console.log('locked'));
    try { watchWorkers(); } catch (error) { console.log(error.name); }`;
  expect((await project({}).node('--eval', program)).stdout).toBe('locked\nInvalidStateError\n');
});
