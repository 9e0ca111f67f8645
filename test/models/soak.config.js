import { defineConfig } from 'vitest/config';
import { sharedConfig } from '../../vitest.config.js';

const { MODEL_RUNS = '60000', MODEL_SEED = 'fresh' } = process.env;

export default defineConfig({
  ...sharedConfig,
  test: {
    include: ['test/models/*.test.ts'],
    env: { MODEL_RUNS, MODEL_SEED },
    testTimeout: 0,
    // Each test's name has its count of sequences and its seed.
    reporters: ['verbose'],
    maxWorkers: '100%',
  },
});
