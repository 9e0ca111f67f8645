import { defineConfig } from 'vitest/config';
import { sharedConfig } from '../../vitest.config.js';

export default defineConfig({
  ...sharedConfig,
  test: {
    ...sharedConfig.test,
    dir: import.meta.dirname,
    globalSetup: `${import.meta.dirname}/support/require-server.js`,
    expect: { poll: { interval: 5, timeout: 10_000 } },
  },
});
