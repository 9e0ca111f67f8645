// Loads declarations into the compiler.
import { join } from 'node:path';
import ts from 'typescript';
import { packages } from '../../scripts/packages.js';

/** The built entry points that users may rely on. */
export const entries = packages
  .flatMap(({ name, directory, entries }) =>
    entries.map(({ specifier, output }) => ({
      specifier,
      isBundle: name === 'asyncex',
      dist: join(directory, 'dist'),
      file: join(directory, 'dist', `${output}.d.cts`),
    })),
  )
  .filter(({ specifier }) => !specifier.startsWith('@asyncex/core/'));

// The strictest settings that a user may have, since they show the most breaks.
const options = {
  module: ts.ModuleKind.NodeNext,
  types: [],
  strict: true,
  exactOptionalPropertyTypes: true,
};

/** Compiles files from the disk, or from `texts` if it has their path. */
export function compile(files, texts = {}) {
  const host = ts.createCompilerHost(options);
  host.readFile = (file) => texts[file] ?? ts.sys.readFile(file);
  const program = ts.createProgram(files, options, host);
  const checker = program.getTypeChecker();
  const resolve = (symbol) =>
    symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;

  return {
    checker,
    resolve,
    /** Whether the language declares a symbol, as it does `Promise`. */
    isBuiltIn: (symbol) =>
      symbol?.declarations?.some((each) =>
        program.isSourceFileDefaultLibrary(each.getSourceFile()),
      ),
    moduleOf(file) {
      const source = program.getSourceFile(file);
      if (!source) throw new Error(`${file} is missing`);
      // A type that does not resolve is `any`, which would hide a break.
      const errors = ts.getPreEmitDiagnostics(program, source);
      if (errors.length > 0) throw new Error(ts.formatDiagnostics(errors, host));
      return checker.getSymbolAtLocation(source);
    },
    exportsOf: (module) =>
      checker.getExportsOfModule(module).map((each) => ({
        name: each.name,
        symbol: resolve(each),
        isValue: !!checker.getPropertyOfType(checker.getTypeOfSymbol(module), each.name),
      })),
  };
}
