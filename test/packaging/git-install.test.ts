// Installs the last commit from a git URL. That fetches the build tools, so it has its own command.
import { cpSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, it } from 'vitest';
import { root } from '../../scripts/packages.js';
import { succeed, temporaryDirectory } from '../support/process.js';
import { specifiers } from './entry-points.js';

it('installs `asyncex` with all its subpaths from a git URL', { timeout: 600_000 }, async () => {
  const cwd = temporaryDirectory();
  writeFileSync(join(cwd, 'package.json'), '{}');
  cpSync(new URL('consumer/load.mjs', import.meta.url), join(cwd, 'load.mjs'));
  await succeed('npm', ['install', '--no-audit', `git+${pathToFileURL(root)}`], { cwd });

  const args = ['load.mjs', ...specifiers.filter((specifier) => specifier.startsWith('asyncex'))];
  expect(JSON.parse(await succeed(process.execPath, args, { cwd })).asyncex).toContain('AsyncLock');
  await succeed(process.execPath, ['--import', 'asyncex/diagnostics/register', '-e', '0'], { cwd });
});
