import { defineConfig } from 'vitest/config';

export default defineConfig({
  // The tests import the scenarios for their names, on a Node that may not parse `using`.
  esbuild: { target: 'es2022', include: /\.ts$|using\.js$/, exclude: [] },
  test: {
    include: ['test/runtimes/*.test.ts'],
    globalSetup: 'test/runtimes/install-nodes.js',
    testTimeout: 60_000,
    hookTimeout: 120_000,
  },
});
