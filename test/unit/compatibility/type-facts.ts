/** Questions about single types and symbols, for the comparison of two versions. */
import { ts } from 'ts-morph';

const { TypeFlags, ObjectFlags, ModifierFlags, SymbolFlags } = ts;

const WIDER_TYPES = {
  Array: ['ReadonlyArray', 'Iterable'],
  ReadonlyArray: ['Iterable'],
  IterableIterator: ['Iterable'],
  AsyncIterableIterator: ['AsyncIterable'],
  Promise: ['PromiseLike'],
};

export const isTop = (type) => (type.flags & (TypeFlags.Any | TypeFlags.Unknown)) !== 0;
export const isVoid = (type) => (type.flags & TypeFlags.Void) !== 0;
export const isOptional = (symbol) => (symbol.flags & SymbolFlags.Optional) !== 0;
export const isReadonly = (symbol) =>
  hasModifier(symbol.valueDeclaration, ModifierFlags.Readonly) || isGetter(symbol);
export const isPrivate = (declaration) => hasModifier(declaration, ModifierFlags.Private);
export const alternativesOf = (type) =>
  type.isUnion() ? type.types : type.flags & TypeFlags.Never ? [] : [type];

export const isObject = (type) =>
  type.isIntersection() ? type.types.every(isObject) : (type.flags & TypeFlags.Object) !== 0;

/** The declared class, interface or tuple of which `type` is an instance, if any. */
export function targetOf(type) {
  if (!(type.flags & TypeFlags.Object)) return undefined;
  if (type.objectFlags & ObjectFlags.Reference) return type.target;
  return type.objectFlags & ObjectFlags.ClassOrInterface ? type : undefined;
}

/** Whether it is from TypeScript, Node or a dependency, and so is the same in both versions. */
export function isForeign(type) {
  const target = targetOf(type);
  const file = target?.symbol?.declarations?.[0]?.getSourceFile().fileName;
  return target !== undefined && (file === undefined || file.includes('/node_modules/'));
}

/** Whether each instance of `given` is one of `taken` if their type arguments agree. Both are targets. */
export function isKindOf(given, taken): boolean {
  if (!given || !taken) return false;
  if (given === taken) return true;

  if (given.objectFlags & taken.objectFlags & ObjectFlags.Tuple)
    return String(given.elementFlags) === String(taken.elementFlags) && (taken.readonly || !given.readonly);

  const names = [given, taken].map((target) => target.symbol?.name);
  return WIDER_TYPES[names[0]]?.includes(names[1]) ?? false;
}

/** Type parameters are matched by place, since their names are free to change. */
export function placeOf(parameter) {
  const [declaration] = parameter.symbol.declarations;
  if (!ts.isTypeParameterDeclaration(declaration)) return 'this';
  return declaration.parent.typeParameters?.indexOf(declaration) ?? 'inferred';
}

/** By name. That of a symbol key ends in a number that differs between versions. */
export function publicMembers(members) {
  const visible = members.filter(
    ({ name, valueDeclaration }) => !name.startsWith('#') && !isPrivate(valueDeclaration),
  );
  return new Map<string, ts.Symbol>(visible.map((it) => [it.name.replace(/^__(@.*)@\d+$/, '$1'), it]));
}

export function hasPrivateMembers(type): boolean {
  return publicMembers(type.getProperties()).size < type.getProperties().length;
}

/** The name of the constant that a member is keyed by, as in `[key](): void`, if it is. */
export function keyConstantOf({ valueDeclaration }): string | undefined {
  const name = valueDeclaration?.name;
  return name && ts.isComputedPropertyName(name) && ts.isIdentifier(name.expression)
    ? name.expression.text
    : undefined;
}

/** The parts of a type that cannot be resolved before its type parameters are known, as its declaration has them. */
export function deferredParts(checker, type) {
  const typesOf = (...nodes) => nodes.map((node) => checker.getTypeFromTypeNode(node));

  if (type.flags & TypeFlags.Conditional) {
    const { checkType, extendsType, trueType, falseType } = type.root.node;
    return typesOf(checkType, extendsType, trueType, falseType);
  }

  if (type.flags & TypeFlags.Object && type.objectFlags & ObjectFlags.Mapped) {
    const isResolved = type.getProperties().length > 0 || checker.getIndexInfosOfType(type).length > 0;
    return isResolved ? undefined : typesOf(type.declaration.typeParameter.constraint, type.declaration.type);
  }

  if (type.flags & TypeFlags.IndexedAccess) return [type.objectType, type.indexType];
  if (type.flags & TypeFlags.Index) return [type.type];
  if (type.flags & TypeFlags.Substitution) return [type.baseType];
  return type.isIntersection() && !isObject(type) ? type.types : undefined;
}

function hasModifier(declaration, flag) {
  return declaration !== undefined && (ts.getCombinedModifierFlags(declaration) & flag) !== 0;
}

function isGetter({ flags }) {
  return (flags & SymbolFlags.Accessor) === SymbolFlags.GetAccessor;
}
