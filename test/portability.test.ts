// `npm start`, `npm test` and `npm run pack` must not depend on what only a POSIX system has.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { root } from '../scripts/packages.js';
import { run } from './support/process.js';

const { scripts } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));

it.each(['start', 'test', 'pack', 'pnpm', 'build'])(
  'the script "%s" means the same to sh and to cmd.exe',
  (name) => {
    // Plain words only: no variables, quotes, wildcards, pipes or redirection.
    for (const command of scripts[name].split(' && ')) {
      expect(command).toMatch(/^(node|npx)( [\w@./-]+)+$/);
    }
  },
);

it('these tests run with an empty PATH, so none can rely on a program of the system', async () => {
  expect(await run('find', [])).toMatchObject({ code: 'ENOENT' });
});
