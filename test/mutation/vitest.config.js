import { relative, sep } from 'node:path';
import { defineConfig } from 'vitest/config';
import { BaseSequencer } from 'vitest/node';
import { sharedConfig } from '../../vitest.config.js';
import { PACKAGES } from './packages.js';

const QUICKEST_FIRST = ['/core/src/', '/src/', '/models/', '/diagnostics/', '/contract.js'];
const costOf = ({ moduleId }) =>
  QUICKEST_FIRST.findIndex((part) => relative('.', moduleId).replaceAll(sep, '/').includes(part));

/** A mutant's run ends at its first failure, so the quick tests go first. */
class QuickFirst extends BaseSequencer {
  async sort(files) {
    return files.toSorted((a, b) => costOf(a) - costOf(b));
  }
}

export default defineConfig({
  ...sharedConfig,
  test: {
    // Only tests that run in this process: a worker or a child would load the built, unmutated code.
    include: [
      `packages/{${PACKAGES}}/src/*.test.ts`,
      'test/models/{wait-queue,lock,semaphore,events,condition,reader-writer-lock,lazy,queue}.test.ts',
      'test/diagnostics/{deadlocks,observing,stalls}.test.ts',
      'test/mutation/contract.js',
    ],
    setupFiles: ['test/mutation/setup.js'],
    sequence: { sequencer: QuickFirst },
    isolate: false,
    env: { MODEL_RUNS: '100', MODEL_SHRINK: 'no' },
  },
});
