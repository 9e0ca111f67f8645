import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import { defineBuildId } from './scripts/build-id.js';

const packages = fileURLToPath(new URL('packages', import.meta.url));

/**
 * While V8 optimizes a function in the background, it keeps that function's variables alive. A test
 * that something is collected would then fail now and then, so V8 compiles in the foreground.
 */
export const PREDICTABLE_GC = '--no-concurrent-recompilation';

/** Tests run against the source. Workers and child processes they start load the built packages. */
export const fromSource = {
  define: { ...defineBuildId, ASYNCEX_WORKERD: 'false' },
  plugins: [
    {
      name: 'lua-as-text',
      transform: (text, id) =>
        id.endsWith('.lua') ? `export default ${JSON.stringify(text)};` : undefined,
    },
  ],
  resolve: {
    alias: [
      { find: /^@asyncex\/core\/(\w+)$/, replacement: `${packages}/core/src/$1.ts` },
      { find: /^@asyncex\/([\w-]+)$/, replacement: `${packages}/$1/src/index.ts` },
    ],
  },
  // Node 20 cannot parse `using`.
  esbuild: { target: 'es2022' },
  test: { execArgv: ['--expose-gc', PREDICTABLE_GC], testTimeout: 60_000, hookTimeout: 300_000 },
};

const project = (name, test, base = fromSource) => ({
  ...base,
  // Vitest empties the `define` object of the first project that it loads.
  define: { ...base.define },
  test: { ...base.test, name, include: [`test/${name}/*.test.ts`], ...test },
});

/** For the suites that install or build something in a child process, and never load the source. */
const slow = { test: { testTimeout: 600_000, hookTimeout: 600_000 } };

/** Each of these needs more than Node, or minutes, and has a command of its own. */
const separate = [
  project('packaging', {}, slow),
  project('projects', { testTimeout: 120_000 }, slow),
  project('release', {}, slow),
  project('released', { testTimeout: 60_000 }, slow),
  project('site', {}, slow),
  project('redis', {
    globalSetup: 'test/redis/support/global-setup.js',
    // These tests spend most of their time waiting for servers.
    maxWorkers: 3,
    // Vitest can run projects side by side only if they have the same number of workers.
    sequence: { groupOrder: 1 },
    expect: { poll: { interval: 5, timeout: 10_000 } },
  }),
  project(
    'runtimes',
    { globalSetup: 'test/runtimes/install-nodes.js', testTimeout: 60_000, hookTimeout: 120_000 },
    // The tests import the scenarios for their names, on a Node that may not parse `using`.
    { esbuild: { target: 'es2022', include: /\.ts$|using\.js$/, exclude: [] } },
  ),
];

const main = project('main', {
  include: ['packages/*/src/**/*.test.ts', 'test/**/*.test.ts'],
  exclude: ['**/node_modules/**', ...separate.map(({ test }) => `test/${test.name}/**`)],
  // A test that starts a program such as `find` then fails everywhere, and not only on Windows.
  env: { PATH: '' },
});

const { MODEL_RUNS = '60000', MODEL_SEED = 'fresh' } = process.env;
const soak = project('models', { env: { MODEL_RUNS, MODEL_SEED }, testTimeout: 0 });

export default defineConfig(({ mode }) => ({
  test: {
    projects: mode === 'soak' ? [soak] : [main, ...separate],
    // By default Vitest leaves one core idle, which is half of a small machine.
    maxWorkers: '100%',
    coverage: {
      include: ['packages/*/src/**/*.ts'],
      // The tests of these run in other threads and processes, which coverage does not see.
      exclude: ['packages/{context,redis,threads}/**'],
      reportsDirectory: 'reports/coverage',
    },
  },
}));
