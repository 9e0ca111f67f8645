// Paths are relative to the repository's root, where `npm run test:mutation` starts Stryker.
import { PREDICTABLE_GC } from '../../vitest.config.js';
import { PACKAGES } from './packages.js';

export default {
  plugins: ['./test/mutation/node_modules/@stryker-mutator/vitest-runner/dist/src/index.js'],
  testRunner: 'vitest',
  testRunnerNodeArgs: [PREDICTABLE_GC],
  vitest: { configFile: 'test/mutation/vitest.config.js' },
  // Only threads, context and Redis use the files that are left out, and their tests load the build.
  mutate: [
    `packages/{${PACKAGES}}/src/**/*.ts`,
    '!**/*.test.ts',

    '!**/{clock,event-loop}.ts',
    '!**/{codecs,error-record}.ts',
    // Its code is only in the build for workerd, which test/projects/workerd runs.
    '!**/workerd.ts',
  ],
  ignorePatterns: ['dist', '.types', '/.releases', '/bench', '/docs'],
  disableTypeChecks: false,
  concurrency: 2,
  reporters: ['progress', 'clear-text', 'html', 'json'],
  clearTextReporter: { reportTests: false, logTests: false },
  thresholds: { high: 95, low: 94, break: 94 },
};
