import { defineConfig } from 'vitest/config';

export default defineConfig({ test: { include: ['test/packaging/git-install.test.ts'] } });
