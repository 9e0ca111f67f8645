// Builds ESM, CommonJS and types for every package, or for those named: `build.js lock asyncex`.
import { execFileSync } from 'node:child_process';
import { appendFileSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { basename, join, relative } from 'node:path';
import { rollup } from 'rollup';
import { dts } from 'rollup-plugin-dts';
import { build } from 'tsup';
import { defineBuildId } from './build-id.js';
import { packages, root, sourceOf } from './packages.js';

const typesDirectory = join(root, '.types');
const sibling = /^@asyncex\//;
const scoped = packages.filter(({ name }) => sibling.test(name));
const index = readFileSync(join(root, 'src/index.ts'), 'utf8');

/** A `*.worker.ts` file is started by path, so it stays a file of its own. */
function workersOf({ directory }) {
  const sources = join(directory, 'src');
  return readdirSync(sources)
    .filter((file) => file.endsWith('.worker.ts'))
    .map((file) => [basename(file, '.ts'), join(sources, file)]);
}

/** A chunk per package lets a user's bundler drop the primitives that the user never imports. */
function chunkOf({ directory, name }) {
  return [basename(directory), sourceOf(name)];
}

/**
 * Bundlers keep a class that has a computed key even if nothing uses it, but they drop an unused file.
 * So the iterator classes get a chunk of their own, which a program that imports only a lock leaves out.
 */
const ITERATOR_CHUNK = ['iterator', join(root, 'packages/core/src/support/iterator.ts')];

/**
 * Jest automocks a getter, which is how a re-export is built, only on a module with `__esModule`.
 * Compilers then stop supplying a default import, so `default` keeps `import all from` working.
 */
const COMMONJS_INTEROP = `
Object.defineProperty(exports, '__esModule', { value: true });
Object.defineProperty(exports, 'default', { value: exports });
`;

/** With `#private` in its declaration, a class's type rejects the same class of another copy. */
const dropPrivateBrands = { renderChunk: (code) => code.replace(/^ *#private;\n/gm, '') };

/**
 * A package that holds the core is built a second time, for the export condition `workerd`. That
 * build has only the entry points which name the condition.
 */
async function buildCode(pkg, isWorkerd) {
  const bundlesAll = !sibling.test(pkg.name);
  const entries = pkg.entries.filter(({ hasWorkerd }) => hasWorkerd || !isWorkerd);
  const outDir = join(pkg.directory, 'dist', isWorkerd ? 'workerd' : '');
  const isBundled = (each) => bundlesAll && (!isWorkerd || index.includes(`'${each.name}'`));
  if (entries.length === 0) return;
  await build({
    config: false,
    entry: Object.fromEntries([
      ...scoped.filter(isBundled).map(chunkOf),
      ...(bundlesAll || pkg.name === '@asyncex/core' ? [ITERATOR_CHUNK] : []),
      ...(bundlesAll ? scoped.filter(isBundled) : [pkg]).flatMap(workersOf),
      ...entries.map(({ output, source }) => [output, source]),
    ]),
    outDir,
    external: bundlesAll ? [] : [sibling],
    format: ['esm', 'cjs'],
    target: 'es2022',
    define: { ...defineBuildId, ASYNCEX_WORKERD: String(isWorkerd) },
    loader: { '.lua': 'text' },
    removeNodeProtocol: false,
    // Together these give a package's entry points one copy of what they share, in CommonJS too.
    splitting: true,
    treeshake: { moduleSideEffects: false },
    silent: true,
  });
  for (const { output } of entries) {
    appendFileSync(join(outDir, `${output}.cjs`), COMMONJS_INTEROP);
  }
}

async function buildTypes({ name, directory, entries }) {
  const declarationOf = (source) =>
    join(typesDirectory, relative(root, source)).replace(/\.ts$/, '.d.ts');
  const inlineSiblings = {
    resolveId: (id) => (sibling.test(id) ? declarationOf(sourceOf(id)) : null),
  };
  const bundle = await rollup({
    input: Object.fromEntries(entries.map(({ output, source }) => [output, declarationOf(source)])),
    external: sibling.test(name) ? [sibling, /^node:/] : [/^node:/],
    plugins: [inlineSiblings, dts(), dropPrivateBrands],
    // An entry point may export nothing, and base classes are kept out of the exports on purpose.
    onwarn: (warning, warn) =>
      /empty chunk|private shared type/.test(warning.message) || warn(warning),
  });
  await bundle.write({
    dir: join(directory, 'dist'),
    entryFileNames: '[name].d.cts',
    chunkFileNames: 'types-[hash].d.cts',
    banner: '/// <reference lib="esnext.disposable" />',
    // Keeps an entry point with no exports a module.
    footer: 'export {};',
  });
  // One set of declarations, so a lock from `require` has the same type as one from `import`.
  for (const { output } of entries) {
    writeFileSync(join(directory, 'dist', `${output}.d.ts`), `export * from './${output}.cjs';\n`);
  }
}

const wanted = process.argv.slice(2).map((name) => {
  const pkg = packages.find((each) => each.name.replace(sibling, '') === name);
  if (!pkg) throw new Error(`There is no package named ${JSON.stringify(name)}`);
  return pkg;
});

process.chdir(root);
const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
const emit = ['--noEmit', 'false', '--declaration', '--emitDeclarationOnly'];
execFileSync(process.execPath, [tsc, ...emit, '--outDir', typesDirectory], { stdio: 'inherit' });
for (const pkg of wanted.length > 0 ? wanted : packages) {
  rmSync(join(pkg.directory, 'dist'), { recursive: true, force: true });
  await buildCode(pkg, false);
  await buildCode(pkg, true);
  await buildTypes(pkg);
}
rmSync(typesDirectory, { recursive: true });
