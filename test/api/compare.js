// Compares a released type with its successor. Assignability alone will not do: it overlooks a lost
// option, `readonly` and a method's narrowed parameter, and rejects any class with private state.
// So this takes both types apart, and asks the compiler about the pieces.
import ts from 'typescript';
import {
  constraintOf,
  constructorsOf,
  isAbstract,
  isOptional,
  isReadonly,
  isRest,
  membersOf,
  requiredCount,
  setterParameterOf,
  typeParametersOf,
} from './traits.js';

/** Which way a value travels: users pass it in, or get it out. Parameters reverse the flow. */
export const [IN, OUT] = [1, -1];

const { Any, Unknown, Void, Undefined, NonPrimitive, UniqueESSymbol } = ts.TypeFlags;
const partsOf = (type) => (type.isUnion() ? type.types : [type]);
const isClass = (type) => type.symbol?.flags & ts.SymbolFlags.Class && !isStatic(type);
const isStatic = (type) => type.objectFlags & ts.ObjectFlags.Anonymous;
const isObject = (type) =>
  type.isIntersection()
    ? type.types.every((each) => isObject(each) || each.flags & NonPrimitive)
    : type.flags & ts.TypeFlags.Object;
/** Of several attempts at a match, the breaks of the closest. */
const closest = (attempts) => attempts.sort((a, b) => a.length - b.length)[0];

/** Each comparison returns its breaks. `successorsOf` gives what a released export has become. */
export function createComparer({ checker, isBuiltIn, withDefaults }, successorsOf) {
  const typeParameters = new Map();
  const flows = new Map();
  const underWay = [];
  const show = (type) =>
    checker.typeToString(
      type,
      undefined,
      ts.TypeFormatFlags.NoTruncation | ts.TypeFormatFlags.UseAliasDefinedOutsideCurrentScope,
    );
  const changed = (old, now, flow, path) => {
    const [was, is] = [old, now].map(show);
    if (was === is) return [`${path}: ${was} no longer means the same`];
    return [`${path}: ${flow === IN ? `took ${was}, now takes` : `gave ${was}, now gives`} ${is}`];
  };
  const isSameExport = (old, now) => successorsOf(old.symbol).includes(now.symbol);
  const compareEach = (olds, nows, flow, path) =>
    olds.flatMap((old, i) => (nows[i] ? compare(old, nows[i], flow, path) : []));

  function compare(old, now, flow, path) {
    const { aliasSymbol, symbol } = old.isUnion() ? checker.getNonNullableType(old) : old;
    for (const each of [aliasSymbol, symbol]) flows.set(each, new Set(flows.get(each)).add(flow));

    const [source, target] = flow === IN ? [old, now] : [now, old];
    const unless = (holds) => (holds ? [] : changed(old, now, flow, path));
    if (old === now || typeParameters.get(old) === now) return [];
    if (old.flags & Any) return unless(target.flags & (Any | Unknown) && flow === IN);
    if (old.flags & now.flags & UniqueESSymbol) return [];
    if (old.isUnion() || now.isUnion()) return compareUnions(old, now, flow, path);
    if (isClass(old) && flow === IN && !isSameExport(old, now)) {
      // Users pass an instance of the class as it is now, whatever it has gained.
      const present = successorsOf(old.symbol).map(checker.getDeclaredTypeOfSymbol);
      return unless([old, ...present].some((each) => checker.isTypeAssignableTo(each, now)));
    }
    if (isObject(old) && isObject(now)) return compareObjects(old, now, flow, path);
    // An absent option is a different type from one that is set to `undefined`.
    if (old.flags & now.flags & Undefined) return unless(source !== checker.getUndefinedType());
    if (checker.isTypeAssignableTo(source, target)) return [];
    return compareComputed(old, now, flow, path);
  }

  function compareUnions(old, now, flow, path) {
    const [sources, targets] = (flow === IN ? [old, now] : [now, old]).map(partsOf);
    return sources.flatMap((source) => {
      const attempt = (target) =>
        flow === IN ? compare(source, target, flow, path) : compare(target, source, flow, path);
      if (targets.some((target) => attempt(target).length === 0)) return [];
      const detail = isObject(source) && closest(targets.filter(isObject).map(attempt));
      return detail || changed(old, now, flow, path);
    });
  }

  /** The compiler cannot evaluate a type over a type parameter, so its formula has to stay. */
  function compareComputed(old, now, flow, path) {
    const operandsOf = (type) =>
      type.aliasTypeArguments ??
      type.types ??
      [type.objectType, type.indexType, type.type].filter(Boolean);
    const formulaOf = (type) =>
      (type.aliasTypeArguments ? type.aliasSymbol.declarations[0].type : type.root?.node)
        ?.getText()
        .replace(/\/\*.*?\*\/|[\s;,|]/gs, '');
    const [olds, nows] = [old, now].map(operandsOf);
    const isSame =
      old.flags === now.flags &&
      olds.length === nows.length &&
      (olds.length > 0 || old.root) &&
      formulaOf(old) === formulaOf(now);
    return isSame ? compareEach(olds, nows, flow, path) : changed(old, now, flow, path);
  }

  function compareObjects(old, now, flow, path) {
    const areArrays = checker.isArrayType(old) && checker.isArrayType(now);
    if (areArrays) {
      const [source, target] = flow === IN ? [old, now] : [now, old];
      if (target.getProperty('push') && !source.getProperty('push'))
        return changed(old, now, flow, path);
    }
    const isReference = old.objectFlags & now.objectFlags & ts.ObjectFlags.Reference;
    // An exported class has its members compared once, as an export.
    const isSameClass = isClass(old) && isSameExport(old, now);
    const outer = underWay.filter((each) => each.now.symbol === now.symbol && each.flow === flow);
    const isRecursion = old.symbol && outer.some((each) => each.old.symbol === old.symbol);
    if (areArrays || isSameClass || (isReference && (old.target === now.target || isRecursion))) {
      const argumentsOf = (type) =>
        checker.getTypeArguments(type).slice(0, type.target.typeParameters?.length ?? 0);
      return isReference ? compareEach(argumentsOf(old), argumentsOf(now), flow, path) : [];
    }
    if (outer.some((each) => each.old === old)) return [];

    underWay.push({ old, now, flow });
    // Under the interface's own name, one break is one message however many methods take it.
    const breaks = compareShapes(old, now, flow, isSameExport(old, now) ? old.symbol.name : path);
    underWay.pop();
    return breaks;
  }

  function compareShapes(old, now, flow, path) {
    const [oldMembers, members] = [old, now].map(membersOf);
    const breaks = [];
    for (const [name, was] of oldMembers) {
      if (members.has(name))
        breaks.push(...compareMembers(was, members.get(name), flow, `${path}.${name}`));
      else if (flow === OUT || !isBuiltIn(was)) breaks.push(`${path}.${name}: is gone`);
    }
    for (const [name, member] of members) {
      const was = oldMembers.get(name);
      const isDemanded = (each) => each && (flow === IN ? !isOptional(each) : isAbstract(each));
      if (isDemanded(member) && !isDemanded(was)) breaks.push(`${path}.${name}: is now required`);
    }
    for (const { keyType, type } of checker.getIndexInfosOfType(old)) {
      const index = checker.getIndexInfosOfType(now).find((each) => each.keyType === keyType);
      const at = `${path}[${show(keyType)}]`;
      if (index) breaks.push(...compare(type, index.type, flow, at));
      else if (flow === OUT || !checker.isArrayType(old)) breaks.push(`${at}: is gone`);
    }
    if (isStatic(old) && isAbstract(now.symbol) && !isAbstract(old.symbol))
      breaks.push(`${path}: is now abstract`);
    return [
      ...breaks,
      ...compareOverloads(old.getCallSignatures(), now.getCallSignatures(), flow, path),
      ...compareOverloads(constructorsOf(old), constructorsOf(now), flow, `new ${path}`),
    ];
  }

  function compareMembers(old, now, flow, path) {
    if (flow === OUT && isOptional(now) && !isOptional(old)) return [`${path}: is now optional`];
    if (isReadonly(now) && !isReadonly(old) && !isBuiltIn(old)) return [`${path}: is now readonly`];
    const written = (member) => checker.getTypeOfSymbol(setterParameterOf(member) ?? member);
    return [
      ...compare(checker.getTypeOfSymbol(old), checker.getTypeOfSymbol(now), flow, path),
      ...(setterParameterOf(old) ? compare(written(old), written(now), -flow, path) : []),
    ];
  }

  function compareOverloads(olds, nows, flow, path) {
    if (flow === IN && olds.length === 0 && nows.length > 0) return [`${path}(): is now required`];
    return olds.flatMap(
      (old) =>
        closest(nows.map((now) => compareSignatures(old, now, flow, path))) ?? `${path}(): is gone`,
    );
  }

  function compareSignatures(old, now, flow, path) {
    // Released calls leave a new type parameter to its default. An argument that uses it differs below.
    const isNewlyGeneric =
      !old.typeParameters && now.typeParameters?.every((each) => each.getDefault());
    const breaks = isNewlyGeneric
      ? []
      : compareTypeParameters(old.typeParameters, now.typeParameters, path);
    if (breaks.length > 0) return breaks;
    const hasRest = ({ parameters }) => parameters.some(isRest);
    const count = Math.max(old.parameters.length, hasRest(old) ? now.parameters.length : 0);
    for (let i = 0; i < count; i++) {
      const was = old.parameters[i] ?? old.parameters.at(-1);
      const at = `${path}(${was.name})`;
      const areRests = [old, now].every(({ parameters }) => parameters[i] && isRest(parameters[i]));
      const types = [old, now].map((each) =>
        areRests ? checker.getTypeOfSymbol(each.parameters[i]) : each.getTypeParameterAtPosition(i),
      );
      if (!hasRest(now) && (isRest(was) || !now.parameters[i])) breaks.push(`${at}: is gone`);
      else breaks.push(...compare(...types, -flow, at));
    }
    if (flow === OUT)
      for (const { name } of now.parameters.slice(requiredCount(old), requiredCount(now)))
        breaks.push(`${path}(${name}): is now required`);
    const isIgnored = (flow === IN ? now : old).getReturnType().flags & Void;
    if (!isIgnored)
      breaks.push(...compare(old.getReturnType(), now.getReturnType(), flow, `${path}()`));
    return breaks;
  }

  function compareTypeParameters(olds = [], nows = [], path) {
    if (olds.length !== nows.length)
      return [`${path}: had ${olds.length} type parameters, now has ${nows.length}`];
    olds.forEach((old, i) => typeParameters.set(old, nows[i]));
    return olds.flatMap((old, i) => {
      const at = `${path}<${old.symbol.name}>`;
      const constraints = [old, nows[i]].map((each) => constraintOf(checker, each));
      const [was, is] = [old, nows[i]].map((each) => each.getDefault());
      const keepsDefault = !was || (is && [IN, OUT].every((f) => !compare(was, is, f, at).length));
      return [
        ...compare(...constraints, IN, at),
        ...(keepsDefault ? [] : [`${at}: its default has changed`]),
      ];
    });
  }

  /** Compares what two classes, interfaces or aliases declare. */
  function compareDeclared(oldSymbol, symbol, flow, path) {
    const [old, now] = [oldSymbol, symbol].map(checker.getDeclaredTypeOfSymbol);
    const parameters = [oldSymbol, symbol].map((each) => typeParametersOf(checker, each));
    // Released code gives no type arguments to a type that has only now become generic.
    const plain = !parameters[0]?.length && withDefaults(symbol);
    if (plain) return compareShapes(old, plain, flow, path);
    const breaks = compareTypeParameters(...parameters, path);
    if (breaks.length > 0) return breaks;
    typeParameters.set(old.thisType, now.thisType);
    return (isClass(old) ? compareShapes : compare)(old, now, flow, path);
  }

  return { compare, compareDeclared, flowsOf: (symbol) => flows.get(symbol) };
}
