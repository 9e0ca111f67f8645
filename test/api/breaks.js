// Finds the entry points and exports of a release that later declarations no longer honour.
import ts from 'typescript';
import { createComparer, IN, OUT } from './compare.js';

const { Class, Interface, TypeAlias, Enum, Method } = ts.SymbolFlags;
const isType = (symbol) => symbol.flags & (Class | Interface | TypeAlias | Enum);

/** A message for each break. `before` and `after` map import specifiers to modules. */
export function findBreaks(compiled, before, after) {
  const { checker, exportsOf } = compiled;
  const breaks = [];
  const pairs = [];
  for (const [specifier, module] of before) {
    if (!after.has(specifier)) {
      breaks.push(`${specifier}: the entry point is gone`);
      continue;
    }
    const exports = exportsOf(after.get(specifier));
    for (const { name, symbol, isValue } of exportsOf(module)) {
      const now = exports.find((each) => each.name === name);
      const report = (problem) => breaks.push(`${name} of ${specifier}: ${problem}`);
      if (!now) report('is gone');
      else if (isValue && !now.isValue) report('is no longer a value');
      else if (isType(symbol) && !isType(now.symbol)) report('is no longer a type');
      else pairs.push({ name, old: symbol, now: now.symbol, isValue });
    }
  }

  // There can be two: a package's, and the bundle's copy of it.
  const successorsOf = (symbol) => pairs.filter(({ old }) => old === symbol).map(({ now }) => now);
  const { compare, compareDeclared, flowsOf } = createComparer(compiled, successorsOf);
  for (const { name, old, now } of pairs.filter(({ isValue }) => isValue)) {
    breaks.push(...compare(checker.getTypeOfSymbol(old), checker.getTypeOfSymbol(now), OUT, name));
    if (old.flags & Class) breaks.push(...compareDeclared(old, now, OUT, name));
  }

  /** For a type that no signature mentions: users read plain data, and may supply anything else. */
  function likelyFlowsOf(symbol) {
    const type = checker.getDeclaredTypeOfSymbol(symbol);
    const isData =
      type.flags & ts.TypeFlags.Object &&
      type.getCallSignatures().length === 0 &&
      !type.getProperties().some(({ flags }) => flags & Method);
    return isData || symbol.flags & Class ? [OUT] : [OUT, IN];
  }

  // The values have shown by now which way each type travels.
  const types = pairs
    .filter(({ old, isValue }) => isType(old) && !(isValue && old.flags & Class))
    .map((pair) => ({ ...pair, flows: [...(flowsOf(pair.old) ?? likelyFlowsOf(pair.old))] }));
  for (const { name, old, now, flows } of types)
    for (const flow of flows) breaks.push(...compareDeclared(old, now, flow, name));
  return [...new Set(breaks)];
}
