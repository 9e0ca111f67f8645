import { setImmediate } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { afterEach, beforeEach } from 'vitest';
// Their successor, `TestRunner.setTestFn`, does nothing in Vitest 4.1.
import { getFn, setFn } from 'vitest/suite';

// Stryker runs tests in a worker thread, which cannot be given `--expose-gc`.
setFlagsFromString('--expose-gc');
globalThis.gc ??= runInNewContext('gc');

// Many mutants leave a promise pending for good. These tests use no real timers, so counting turns of
// the event loop finds that at once, where a timeout would be slow, or wrong on a busy machine.
beforeEach(({ task }) => {
  if (!/\/src\/|contract\.js$/.test(task.file.name)) return;
  // Real files and sockets can take any number of turns.
  if (task.file.name.endsWith('/sources.test.ts')) return;
  const run = getFn(task);
  setFn(task, async () => {
    let isOver = false;
    const outcome = run();
    const end = () => (isOver = true);
    Promise.resolve(outcome).then(end, end);
    for (let turns = 0; !isOver; turns++) {
      if (turns === 500) throw new Error('The test awaits a promise that never settles');
      await setImmediate();
    }
    return outcome;
  });
});

// After a failure Vitest would still load each remaining file, which takes longer than the tests.
if (globalThis.hasATestFailed) throw new Error('Not loaded, because an earlier test failed');
afterEach(({ task }) => {
  globalThis.hasATestFailed ||= task.result.state === 'fail';
});
