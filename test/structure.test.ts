import { readFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import ts from 'typescript';
import { expect, it } from 'vitest';
import { packages, root, sourceOf } from '../scripts/packages.js';

function importsOf(file) {
  return ts.preProcessFile(readFileSync(file, 'utf8')).importedFiles.flatMap(({ fileName }) => {
    if (fileName.startsWith('@asyncex/')) return sourceOf(fileName);
    const isSource = fileName.startsWith('.') && fileName.endsWith('.js');
    return isSource ? join(dirname(file), fileName.replace(/js$/, 'ts')) : [];
  });
}

it('has no import circle, even of types', () => {
  const circles = [];
  const finished = new Set();
  function visit(file, path) {
    if (path.includes(file))
      circles.push(path.slice(path.indexOf(file)).map((each) => relative(root, each)));
    else if (!finished.has(file)) for (const next of importsOf(file)) visit(next, [...path, file]);
    finished.add(file);
  }
  for (const { entries } of packages) for (const { source } of entries) visit(source, []);
  expect(circles).toEqual([]);
  expect(finished).toContain(join(root, 'packages/core/src/wait/queue.ts'));
});

it('declares no class or type name twice, so that one name means one thing', () => {
  const sources = ts.sys.readDirectory(`${root}packages`, ['.ts'], ['**/*.test.ts'], ['*/src']);
  const names = sources.flatMap((file) =>
    ts
      .createSourceFile(file, readFileSync(file, 'utf8'), ts.ScriptTarget.Latest)
      .statements.filter(
        (each) =>
          ts.isClassDeclaration(each) ||
          ts.isInterfaceDeclaration(each) ||
          ts.isTypeAliasDeclaration(each),
      )
      .map((each) => each.name!.text),
  );
  expect(names).toContain('AsyncLock');
  expect(names.filter((name, index) => names.indexOf(name) !== index)).toEqual([]);
});
