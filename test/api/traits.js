// What a member, a parameter or a signature allows its users.
import ts from 'typescript';

const { Abstract, Private, Protected, Readonly } = ts.ModifierFlags;
const has = (node, flags) => !!node && !!(ts.getCombinedModifierFlags(node) & flags);
const isHidden = (node) =>
  has(node, Private | Protected) || (node?.name && ts.isPrivateIdentifier(node.name));

export const isAbstract = (symbol) => has(symbol?.valueDeclaration, Abstract);
export const isOptional = ({ flags }) => !!(flags & ts.SymbolFlags.Optional);
export const isRest = ({ valueDeclaration }) => !!valueDeclaration?.dotDotDotToken;

export const isReadonly = (member) =>
  has(member.valueDeclaration, Readonly) ||
  (member.flags & ts.SymbolFlags.Accessor) === ts.SymbolFlags.GetAccessor ||
  // Where a mapped type, such as `Readonly<T>`, leaves its mark.
  !!(ts.getCheckFlags(member) & ts.CheckFlags.Readonly);

/** The public members by name, inherited ones included. */
export const membersOf = (type) =>
  new Map(
    type
      .getProperties()
      .filter((each) => !(each.flags & ts.SymbolFlags.Prototype || isHidden(each.valueDeclaration)))
      // The compiler numbers a symbol key, differently in each copy of its declaration.
      .map((each) => [each.name.replace(/^__@(.+)@\d+$/, '[$1]'), each]),
  );

export const setterParameterOf = ({ declarations }) =>
  declarations?.find(ts.isSetAccessor)?.parameters[0].symbol;

/** As written: `getConstraint` would reduce `keyof T` to any key. */
export const constraintOf = (checker, { symbol }) => {
  const node = symbol.declarations[0].constraint;
  return node ? checker.getTypeFromTypeNode(node) : checker.getUnknownType();
};

export const constructorsOf = (type) =>
  type.getConstructSignatures().filter(({ declaration }) => !isHidden(declaration));

export const requiredCount = ({ parameters }) =>
  parameters.filter((each) => !isRest(each) && !each.valueDeclaration?.questionToken).length;

export const typeParametersOf = (checker, { declarations }) =>
  declarations
    .find((each) => !ts.isFunctionLike(each) && each.typeParameters)
    ?.typeParameters.map((each) => checker.getTypeAtLocation(each));
