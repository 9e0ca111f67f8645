import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const packages = fileURLToPath(new URL('packages', import.meta.url));

/** Tests run against the source. Workers and child processes they start load the built packages. */
export const sharedConfig = {
  plugins: [
    {
      name: 'lua-as-text',
      transform: (text, id) =>
        id.endsWith('.lua') ? `export default ${JSON.stringify(text)};` : undefined,
    },
  ],
  resolve: {
    alias: [
      { find: '@asyncex/core/internal', replacement: `${packages}/core/src/internal.ts` },
      { find: '@asyncex/core/shared', replacement: `${packages}/core/src/shared.ts` },
      { find: /^@asyncex\/([\w-]+)$/, replacement: `${packages}/$1/src/index.ts` },
    ],
  },
  // Node 20 cannot parse `using`.
  esbuild: { target: 'es2022' },
  test: { execArgv: ['--expose-gc'], testTimeout: 60_000, hookTimeout: 300_000 },
};

export default defineConfig({
  ...sharedConfig,
  test: {
    ...sharedConfig.test,
    include: ['packages/*/src/**/*.test.ts', 'test/**/*.test.ts'],
    // These need more than Node, and have commands of their own.
    exclude: [
      '**/node_modules/**',
      'test/projects/**',
      'test/redis/**',
      'test/release/**',
      'test/runtimes/**',
      'test/site/**',
      '**/git-install.test.ts',
    ],
  },
});
