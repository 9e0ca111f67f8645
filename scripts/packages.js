import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { fileURLToPath } from 'node:url';

/** The checkout's top directory. */
export const root = fileURLToPath(new URL('..', import.meta.url));

/** The source file behind an import specifier such as `@asyncex/core/shared`. */
export function sourceOf(specifier) {
  const [, name, subpath = 'index'] = specifier.split('/');
  const stem = join(root, 'packages', name, 'src', subpath);
  return existsSync(`${stem}.ts`) ? `${stem}.ts` : join(stem, 'index.ts');
}

/** `asyncex/x` is `@asyncex/x`, bundled, so that one install needs nothing else. */
function sourceOfExport(name, subpath) {
  if (name !== 'asyncex') return sourceOf(name + subpath);
  return subpath ? sourceOf(`@asyncex${subpath}`) : join(root, 'src/index.ts');
}

function readPackage(directory) {
  const { name, exports } = JSON.parse(readFileSync(join(directory, 'package.json'), 'utf8'));
  const entries = Object.entries(exports)
    .filter(([, target]) => target.import)
    .map(([key, target]) => ({
      specifier: name + key.slice(1),
      output: basename(target.import.default, '.js'),
      source: sourceOfExport(name, key.slice(1)),
      hasWorkerd: 'workerd' in target.import,
    }));
  return { name, directory, entries };
}

/** Every published package with its entry points, `asyncex` last. */
export const packages = readdirSync(join(root, 'packages'))
  .map((name) => join(root, 'packages', name))
  .concat(root)
  .map(readPackage);
