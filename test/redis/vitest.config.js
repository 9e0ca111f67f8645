import { defineConfig } from 'vitest/config';
import { sharedConfig } from '../../vitest.config.js';

export default defineConfig({
  ...sharedConfig,
  test: {
    ...sharedConfig.test,
    dir: import.meta.dirname,
    globalSetup: `${import.meta.dirname}/support/require-server.js`,
    // These tests spend most of their time waiting for servers.
    maxWorkers: 3,
    expect: { poll: { interval: 5, timeout: 10_000 } },
  },
});
