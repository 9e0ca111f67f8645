import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { afterEach } from 'vitest';

// Stryker runs tests in a worker thread, which cannot be given `--expose-gc`.
setFlagsFromString('--expose-gc');
globalThis.gc ??= runInNewContext('gc');

// After a failure Vitest would still load each remaining file, which takes longer than the tests.
if (globalThis.hasATestFailed) throw new Error('Not loaded, because an earlier test failed');
afterEach(({ task }) => {
  globalThis.hasATestFailed ||= task.result.state === 'fail';
});
