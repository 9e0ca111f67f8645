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

const WITH_DEFAULTS = '$withDefaults';

/** The compiler's API cannot fill in a type's defaults, so this adds an alias that has it do so. */
function addDefaultAliases(file, text) {
  if (!text || !file.endsWith('.d.cts')) return text;
  const aliases = ts
    .createSourceFile(file, text, ts.ScriptTarget.Latest)
    .statements.filter((each) => ts.isClassDeclaration(each) || ts.isInterfaceDeclaration(each))
    .filter(({ typeParameters }) => typeParameters?.every((each) => each.default))
    .map(({ name }) => `type ${name.text}${WITH_DEFAULTS} = ${name.text};`);
  // Without an export statement, a file of declarations would export the aliases too.
  return /^export [{*]/m.test(text) ? [text, ...new Set(aliases)].join('\n') : text;
}

/** Compiles files from the disk, or from `texts` if it has their path. */
export function compile(files, texts = {}) {
  const host = ts.createCompilerHost(options);
  host.readFile = (file) => addDefaultAliases(file, texts[file] ?? ts.sys.readFile(file));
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
    /** What a generic class or interface means without type arguments, if it can do without them. */
    withDefaults(symbol) {
      const alias = symbol.declarations[0]
        .getSourceFile()
        .statements.find(({ name }) => name?.text === symbol.name + WITH_DEFAULTS);
      return alias && checker.getTypeAtLocation(alias.type);
    },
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
