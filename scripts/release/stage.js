// Copies each built package as it is to be packed, so that the working tree stays as it is.
import { cpSync, existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, relative, sep } from 'node:path';
import { packages, root } from '../packages.js';
import { asPublished, relink, withOwnImports } from './readme.js';
import { findRemote } from './remote.js';

const manifests = new Map(
  packages.map(({ name, directory }) => [
    name,
    JSON.parse(readFileSync(join(directory, 'package.json'), 'utf8')),
  ]),
);

const dependencyFields = ['dependencies', 'peerDependencies', 'optionalDependencies'];

/** Each package after all that it needs, so that whatever has been published can be installed. */
function inDependencyOrder() {
  const ordered = new Set();
  function add(pkg) {
    const needs = dependencyFields.flatMap((field) =>
      Object.keys(manifests.get(pkg.name)[field] ?? {}),
    );
    packages.filter(({ name }) => needs.includes(name)).forEach(add);
    ordered.add(pkg);
  }
  packages.forEach(add);
  return [...ordered];
}

/**
 * Until a package is released, the packages that it needs are on no registry. pnpm, Yarn and Bun
 * look there for a dependency even when they are given its tarball, but they do use that tarball
 * for a peer dependency.
 */
function withDependenciesAsPeers({ dependencies, ...manifest }) {
  if (!dependencies) return manifest;
  return { ...manifest, peerDependencies: { ...manifest.peerDependencies, ...dependencies } };
}

function manifestOf(name, { directory, remote, commit }) {
  const manifest = structuredClone(manifests.get(name));
  // These work only in a checkout, and npm would run `prepare` as it packs.
  delete manifest.scripts;
  delete manifest.devDependencies;
  for (const ranges of dependencyFields.map((field) => manifest[field] ?? {})) {
    for (const [dependency, range] of Object.entries(ranges)) {
      if (range.startsWith('workspace:')) ranges[dependency] = manifests.get(dependency).version;
    }
  }
  const repository = remote && { type: 'git', url: remote.url, directory: directory || undefined };
  return {
    ...(commit ? manifest : withDependenciesAsPeers(manifest)),
    repository,
    gitHead: commit,
  };
}

/**
 * Stages every package, in dependency order, in a `directory` that lasts until the process exits.
 * A release gives its `commit`. Otherwise links lead to the default branch, as this commit may
 * never be pushed.
 */
export function stage({ commit } = {}) {
  const top = mkdtempSync(join(tmpdir(), 'asyncex-stage-'));
  process.on('exit', () => rmSync(top, { recursive: true, force: true }));
  const remote = findRemote();

  const staged = inDependencyOrder().map(({ name, directory: source }) => {
    const directory = relative(root, source).replaceAll(sep, '/');
    const manifest = manifestOf(name, { directory, remote, commit });
    const stem = name.replace('@', '').replace('/', '-');
    const path = join(top, stem);
    for (const file of manifest.files) {
      if (!existsSync(join(source, file))) {
        throw new Error(`${name} has no ${file}. Run \`npm run build\` first`);
      }
      cpSync(join(source, file), join(path, file), { recursive: true });
    }
    cpSync(join(root, 'LICENSE'), join(path, 'LICENSE'));
    writeFileSync(join(path, 'package.json'), `${JSON.stringify(manifest, null, 2)}\n`);
    const readme = withOwnImports(readFileSync(join(source, 'README.md'), 'utf8'), name);
    writeFileSync(
      join(path, 'README.md'),
      relink(commit ? asPublished(readme) : readme, { directory, remote, ref: commit ?? 'HEAD' }),
    );
    return { name, version: manifest.version, stem, path };
  });
  return { directory: top, staged };
}
