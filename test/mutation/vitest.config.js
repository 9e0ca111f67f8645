// Stryker takes a configuration file and cannot choose a project in it, so this one stands apart.
import { posix } from 'node:path';
import { defineConfig } from 'vitest/config';
import { BaseSequencer } from 'vitest/node';
import { fromSource } from '../../vitest.config.js';
import { PACKAGES } from './packages.js';

const MODELS =
  'wait-queue,lock,semaphore,events,condition,reader-writer-lock,lazy,single-flight,keyed-lock,rate-limiter,queue,maps,pipeline';

/** A mutant's run ends at its first failure, so its package's tests go first and slow ones last. */
class LikeliestFirst extends BaseSequencer {
  async sort(files) {
    const [mutated = ''] = this.ctx.config.related ?? [];
    const places = [
      `${posix.dirname(mutated)}/`,
      '/packages/',
      '/test/models/',
      '/test/diagnostics/',
      '',
    ];
    const rankOf = ({ moduleId }) => places.findIndex((place) => moduleId.includes(place));
    return files.toSorted((a, b) => rankOf(a) - rankOf(b));
  }
}

export default defineConfig({
  ...fromSource,
  test: {
    // Only tests that run in this process: a worker or a child would load the built, unmutated code.
    include: [
      `packages/{${PACKAGES}}/src/**/*.test.ts`,
      'packages/threads/src/json-codec.test.ts',
      `test/models/{${MODELS}}.test.ts`,
      'test/diagnostics/{deadlocks,observing,stalls}.test.ts',
      'test/{interop,wait-until-idle}.test.ts',
      'test/mutation/contract.js',
    ],
    setupFiles: ['test/mutation/setup.js'],
    sequence: { sequencer: LikeliestFirst },
    isolate: false,
    // A test that is merely slow, on a busy machine, must not count as having found the mutant.
    testTimeout: fromSource.test.testTimeout,
    env: { MODEL_RUNS: '100', MODEL_SHRINK: 'no' },
  },
});
