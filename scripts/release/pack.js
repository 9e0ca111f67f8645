// Packs the last build of every package. In `--out=tarballs/%s.tgz`, `%s` is the package's name.
import { cpSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { npm } from './npm.js';
import { stage } from './stage.js';

const { out } = parseArgs({
  options: { out: { type: 'string', default: 'tarballs/%s.tgz' } },
}).values;
if (!out.includes('%s'))
  throw new Error('--out needs a %s, which stands for the name of a package');

const { directory, staged } = stage();
const paths = staged.map(({ path }) => path);
const { status, stderr } = npm(['pack', `--pack-destination=${directory}`, ...paths]);
if (status !== 0) throw new Error(`npm pack failed\n${stderr}`);

for (const { stem, version } of staged) {
  const tarball = resolve(out.replaceAll('%s', stem));
  cpSync(join(directory, `${stem}-${version}.tgz`), tarball);
  console.log(tarball);
}
