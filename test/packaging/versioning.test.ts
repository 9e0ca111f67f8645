import { cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { expect, it } from 'vitest';
import { packages, root } from '../../scripts/packages.js';
import { succeed, temporaryDirectory } from '../support/process.js';

it('`changeset version` gives every package the same new version', async () => {
  const cwd = temporaryDirectory();
  const manifests = packages.map(({ directory }) =>
    relative(root, join(directory, 'package.json')),
  );
  mkdirSync(join(cwd, '.changeset'));
  for (const file of [...manifests, 'pnpm-workspace.yaml', '.changeset/config.json']) {
    cpSync(join(root, file), join(cwd, file));
  }
  symlinkSync(join(root, 'node_modules'), join(cwd, 'node_modules'));
  writeFileSync(
    join(cwd, '.changeset/change.md'),
    "---\n'@asyncex/lazy': minor\n---\n\nA change.\n",
  );
  const versions = () => [
    ...new Set(manifests.map((file) => JSON.parse(readFileSync(join(cwd, file), 'utf8')).version)),
  ];

  const [major, minor] = versions()[0].split('.').map(Number);
  await succeed(join(root, 'node_modules/.bin/changeset'), ['version'], { cwd });
  expect(versions()).toEqual([`${major}.${minor + 1}.0`]);
});
