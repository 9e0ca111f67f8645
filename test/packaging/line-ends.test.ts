import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { root } from '../../scripts/packages.js';
import { succeed, temporaryDirectory } from '../support/process.js';

it('a checkout has LF line ends, even where git is set to write CRLF', async () => {
  const copy = temporaryDirectory();
  const git = (...args) => succeed('git', ['-c', 'core.autocrlf=true', ...args], { cwd: root });
  await git('checkout-index', '--all', `--prefix=${copy}/`);
  const files = (await git('ls-files', '-z')).split('\0').filter(Boolean);
  expect(files).toContain('README.md');
  const hasCrlf = (file) => readFileSync(join(copy, file)).includes('\r\n');
  expect(files.filter(hasCrlf)).toEqual([]);
});
