// Records each entry point's public declarations in api/, so that no change to them goes unnoticed.
import { join, normalize } from 'node:path';
import ts from 'typescript';
import { describe, expect, it } from 'vitest';
import { packages } from '../scripts/packages.js';

/** The built entry points that users may rely on. */
const entries = packages
  .flatMap(({ name, directory, entries }) =>
    entries.map(({ specifier, output }) => ({
      specifier,
      isBundle: name === 'asyncex',
      dist: join(directory, 'dist'),
      file: join(directory, 'dist', `${output}.d.cts`),
    })),
  )
  .filter(({ specifier }) => !specifier.startsWith('@asyncex/core/'));

const program = ts.createProgram(
  entries.map(({ file }) => file),
  { module: ts.ModuleKind.NodeNext, types: [] },
);
const checker = program.getTypeChecker();
const printer = ts.createPrinter({ removeComments: true });

const resolve = (symbol) =>
  symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
// The compiler writes paths with forward slashes, even on Windows.
const fileOf = (symbol) => normalize(symbol.declarations?.[0].getSourceFile().fileName ?? '');
const exportsOf = ({ file }) =>
  checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file)));
const exportedAnywhere = new Set(entries.flatMap(exportsOf).map(resolve));

/** The declarations that an entry point owns, with those they mention that nobody exports. */
function declarationsOf(entry) {
  const symbols = new Set(
    exportsOf(entry)
      .map(resolve)
      .filter((each) => fileOf(each).startsWith(entry.dist)),
  );
  const addMentioned = (node) => {
    const found = ts.isIdentifier(node) && checker.getSymbolAtLocation(node);
    const symbol = found && resolve(found);
    const declaration = symbol && symbol.declarations?.[0];
    const isTopLevel =
      declaration && (ts.isSourceFile(declaration.parent) || ts.isVariableDeclaration(declaration));
    if (isTopLevel && fileOf(symbol).endsWith('.d.cts') && !exportedAnywhere.has(symbol))
      symbols.add(symbol);
    ts.forEachChild(node, addMentioned);
  };
  for (const symbol of symbols) symbol.declarations.forEach(addMentioned);
  return [...symbols]
    .sort((a, b) => (a.name < b.name ? -1 : 1))
    .flatMap((each) => each.declarations);
}

describe.each(entries)('$specifier', (entry) => {
  it('matches its report; if the change is meant, run `npm run api`', async () => {
    const names = exportsOf(entry).map(({ name }) => `export ${name}`);
    // The bundle's declarations are those of the packages in it.
    const declarations = (entry.isBundle ? [] : declarationsOf(entry)).map((node) =>
      printer.printNode(ts.EmitHint.Unspecified, node, node.getSourceFile()),
    );
    const report = [names.sort().join('\n'), ...declarations].join('\n\n') + '\n';
    await expect(report).toMatchFileSnapshot(
      `api/${entry.specifier.replace('@asyncex/', '').replaceAll('/', '-')}.txt`,
    );
  });

  it('has an example on every class', () => {
    const bare = exportsOf(entry)
      .map(resolve)
      .filter((symbol) => symbol.flags & ts.SymbolFlags.Class)
      .filter((symbol) => !symbol.getJsDocTags().some(({ name }) => name === 'example'));
    expect(bare.map(({ name }) => name)).toEqual([]);
  });

  it('has TSDoc on every declaration and member', () => {
    const undocumented = declarationsOf(entry)
      .flatMap((node) => [node, ...(node.members ?? [])])
      .filter((node) => !(node.name && ts.isPrivateIdentifier(node.name)))
      .filter((node) => !(ts.getCombinedModifierFlags(node) & ts.ModifierFlags.Private))
      .filter((node) => ts.getJSDocCommentsAndTags(node).length === 0);
    expect(undocumented.map((node) => node.getText().split('\n')[0])).toEqual([]);
  });
});
