// The record of a release: every declaration once, then a namespace for each entry point.
import { fileURLToPath } from 'node:url';
import ts from 'typescript';

export const recordFile = fileURLToPath(new URL('released.d.cts', import.meta.url));

/** The modules of a record, by import specifier. */
export function readRecord({ exportsOf, moduleOf }, file) {
  return new Map(exportsOf(moduleOf(file)).map(({ name, symbol }) => [name, symbol]));
}

/** The text of a record of `modules`, which maps import specifiers to modules. */
export function printRecord({ checker, resolve, isBuiltIn, exportsOf }, modules) {
  const symbols = new Set();
  const namespaces = [...modules].map(([specifier, module], index) => {
    const names = exportsOf(module).map(({ name, symbol, isValue }) => {
      symbols.add(symbol);
      return `${isValue ? '' : 'type '}${symbol.name === name ? '' : `${symbol.name} as `}${name}`;
    });
    return `declare namespace entry${index} { export { ${names.sort().join(', ')} }; }
      export { entry${index} as '${specifier}' };`;
  });

  const statementOf = (node) => (ts.isVariableDeclaration(node) ? node.parent.parent : node);
  const addMentioned = (node) => {
    const found = ts.isIdentifier(node) && checker.getSymbolAtLocation(node);
    const symbol = found && resolve(found);
    const declaration = symbol && !isBuiltIn(symbol) && symbol.declarations?.[0];
    if (declaration && ts.isSourceFile(statementOf(declaration).parent)) symbols.add(symbol);
    ts.forEachChild(node, addMentioned);
  };

  const printer = ts.createPrinter({ removeComments: true });
  const print = (node) =>
    printer
      .printNode(ts.EmitHint.Unspecified, statementOf(node), node.getSourceFile())
      .replace(/^export /, '');
  const texts = new Map();
  for (const { name, declarations } of symbols) {
    declarations.forEach(addMentioned);
    const text = declarations.map(print).join('\n');
    // The bundle and the packages repeat each other's declarations.
    if ((texts.get(name) ?? text) !== text) throw new Error(`Two types are named ${name}`);
    texts.set(name, text);
  }

  return [
    '// The API as last released. Only `npm run api:release` may write this file.',
    ...[...texts.keys()].sort().map((name) => texts.get(name)),
    ...namespaces,
  ].join('\n\n');
}
