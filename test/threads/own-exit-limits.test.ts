// What a thread cannot clear up by itself. Each test backs a sentence of docs/threads.md.
import { execFileSync } from 'node:child_process';
import { closeSync, openSync, readSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { SharedLock, TimeoutError } from '@asyncex/threads';
import { beforeEach, describe, expect, it, onTestFinished } from 'vitest';
import { isWindows } from '../support/platform.js';
import { temporaryDirectory } from '../support/process.js';
import { MARK, sharedWords, startProgram } from './support/threads.js';

const watched = { isWatched: true };

describe.each(['throw new Error()', 'process.exit()'])(
  'a watched holder that does `%s` while its write is running',
  (ending) => {
    /** Far more than a pipe holds, so the write cannot end until the test has read most of it. */
    const SIZE = 8 * 2 ** 20;

    beforeEach(({ skip }) =>
      skip(isWindows, 'Only a named pipe can hold a write half way, and Windows has no mkfifo'),
    );

    function dieWhileWriting() {
      const [lock, flag] = [new SharedLock(), sharedWords(1)];
      const path = join(temporaryDirectory(), 'pipe');
      // Node cannot make a named pipe, and the tests run with an empty PATH.
      execFileSync('mkfifo', [path], { env: { PATH: '/usr/bin:/bin' } });
      const pipe = openSync(path, 'r+');
      onTestFinished(() => closeSync(pipe));
      const { exited } = startProgram(
        { lock, flag },
        `lock.lockSync();
        require('node:fs').write(${pipe}, Buffer.alloc(${SIZE}), () => {});
        Atomics.wait(flag, 0, 0);
        ${ending}`,
        watched,
      );
      let readCount = readSync(pipe, Buffer.alloc(1));
      Atomics.store(flag, 0, 1);
      Atomics.notify(flag, 0);
      function readRest() {
        const buffer = Buffer.alloc(65_536);
        while (readCount < SIZE) readCount += readSync(pipe, buffer);
        return readCount;
      }
      return { lock, exited, readRest };
    }

    it('frees the lock, and the write goes on under the next holder', async () => {
      const { lock, exited, readRest } = dieWhileWriting();
      const guard = lock.lockSync({ timeout: 20_000 });
      expect([readRest(), guard.wasAbandoned]).toEqual([SIZE, true]);
      await exited;
    });

    it('emits no exit event until the write has ended', async () => {
      const { lock, exited, readRest } = dieWhileWriting();
      await lock.lock();
      const whileWriting = await Promise.race([exited, setTimeout(300, 'no exit')]);
      readRest();
      await exited;
      expect(whileWriting).toBe('no exit');
    });
  },
);

it('a worker that prints and returns keeps its lock until its parent stops blocking', async () => {
  const [lock, flag] = [new SharedLock(), sharedWords(1)];
  const body = `lock.lockSync(); console.log('done'); ${MARK}`;
  startProgram({ lock, flag }, body, { ...watched, stdout: true }).worker.stdout.resume();
  Atomics.wait(flag, 0, 0, 30_000);
  expect(() => lock.lockSync({ timeout: 500 })).toThrow(TimeoutError);
  expect((await lock.lock()).wasAbandoned).toBe(true);
});

describe('with signal-exit loaded', () => {
  const signalExit = createRequire(import.meta.url).resolve('signal-exit');
  const HOLD = `const { onExit } = require(${JSON.stringify(signalExit)}); lock.lockSync();`;

  /** Runs `body`, whose `note` is a handler that records whether the lock is still held. */
  async function run(body, options?) {
    const [lock, seen] = [new SharedLock(), sharedWords(1)];
    const note = 'const note = () => void (seen[0] = lock.isLocked ? 1 : 2);';
    await startProgram({ lock, seen }, `${HOLD} ${note} ${body}`, options).exited;
    return { inHandler: ['not run', 'held', 'free'][seen[0]], isLocked: lock.isLocked };
  }

  it.each(['', 'throw new Error()', 'process.exit()'])(
    'a handler that stays in place runs under the lock, after `%s`',
    async (ending) => {
      expect(await run(`onExit(note); ${ending}`)).toEqual({ inHandler: 'held', isLocked: false });
    },
  );

  it('a first handler that is added during the exit can find the lock freed, watched or not', async () => {
    const body = `process.on('exit', () => onExit(note)); throw new Error();`;
    expect(await run(body, watched)).toEqual({ inHandler: 'free', isLocked: false });
  });

  it.each([
    ['adds its first handler', `process.on('exit', () => onExit(note));`],
    ['removes its last handler', 'const remove = onExit(() => { remove(); note(); });'],
  ])('a worker that %s during the exit is reclaimed only by a watcher', async (_, body) => {
    expect(await run(`${body} process.exit();`)).toEqual({ inHandler: 'held', isLocked: true });
    expect(await run(`${body} process.exit();`, watched)).toEqual({
      inHandler: 'held',
      isLocked: false,
    });
  });
});
