/**
 * Finds what a later version of some declarations removes or narrows. The compiler's own assignability would not do:
 * it lets an optional property vanish and a method's parameter narrow, and it tells classes apart by private members.
 */
import { Project, ts } from 'ts-morph';
import {
  alternativesOf,
  deferredParts,
  hasPrivateMembers,
  isForeign,
  isKindOf,
  isObject,
  isOptional,
  isPrivate,
} from './type-facts.js';
import { isReadonly, isTop, isVoid, keyConstantOf, placeOf, publicMembers, targetOf } from './type-facts.js';

const { SignatureKind, SymbolFlags, TypeFlags } = ts;

/**
 * Who makes a value: the program (`in`) or klamm (`out`). For an exported type by itself that is not known (`either`),
 * so only what holds for both is checked. The functions that take or give it check the rest.
 */
type Flow = 'in' | 'out' | 'either';

const REVERSE = { in: 'out', out: 'in', either: 'either' } as const;

/** Only a recursive generic alias gets this deep, and it repeats itself by then. */
const MAX_DEPTH = 40;

/** Each finding starts with the way from the compared type to the place, such as `.send(record).key`. */
const under = (step: string, findings: string[]) => findings.map((finding) => step + finding);
const shortest = (options: string[][]) => options.reduce((a, b) => (b.length < a.length ? b : a));

class TypeComparison {
  private readonly known = new Map<string, string[]>();
  /** Classes and interfaces are compared once each, and reported under their own names. */
  private readonly named = new Map<string, () => string[]>();
  private exported = new Set<string>();
  private depth = 0;

  constructor(private readonly checker) {}

  /** Takes two source files. */
  compareModules(oldFile, newFile): string[] {
    const { checker } = this;
    const modules = [oldFile, newFile].map((file) => checker.getSymbolAtLocation(file));
    const [oldValues, newValues] = modules.map((it) =>
      publicMembers(checker.getTypeOfSymbol(it).getProperties()),
    );
    const [oldNames, newNames] = modules.map((it) => publicMembers(checker.getExportsOfModule(it)));
    const findings = [];
    this.exported = new Set(oldValues.keys());

    for (const [name, exported] of oldNames) {
      if (!newNames.has(name)) findings.push(`${name} is no longer exported`);
      else if (oldValues.has(name) && !newValues.has(name)) findings.push(`${name} is no longer a value`);
      else
        findings.push(...under(name, this.compareExports(exported, newNames.get(name), oldValues.has(name))));
    }

    // Comparing one adds others, which the iteration reaches too.
    for (const compare of this.named.values()) findings.push(...compare());

    return [...new Set(findings)];
  }

  private compareExports(oldExport, newExport, isValue: boolean): string[] {
    const { checker } = this;
    const symbols = [oldExport, newExport].map((it) =>
      it.flags & SymbolFlags.Alias ? checker.getAliasedSymbol(it) : it,
    );
    const [oldValue, newValue] = symbols.map((it) => checker.getTypeOfSymbol(it));
    const findings = isValue ? this.compare(oldValue, newValue, 'out') : [];

    if (!(symbols[0].flags & SymbolFlags.Type)) return findings;
    if (!(symbols[1].flags & SymbolFlags.Type)) return [' is no longer a type'];

    const [old, now] = symbols.map((it) => checker.getDeclaredTypeOfSymbol(it));
    const [oldParameters, newParameters] = symbols.map((symbol) =>
      symbol.declarations.flatMap((it) => it.typeParameters ?? []).map((it) => checker.getTypeAtLocation(it)),
    );

    return [
      ...findings,
      ...this.compareTypeParameters(oldParameters, newParameters),
      ...this.compare(old, now, 'either'),
    ];
  }

  private compare(old, now, flow: Flow): string[] {
    if (old === now || this.depth > MAX_DEPTH) return [];

    const key = `${old.id} ${now.id} ${flow}`;

    if (!this.known.has(key)) {
      this.known.set(key, []);
      this.depth++;
      this.known.set(key, this.compareUnions(old, now, flow));
      this.depth--;
    }

    return this.known.get(key);
  }

  private compareUnions(old, now, flow: Flow): string[] {
    if (now.flags & TypeFlags.Any || (flow !== 'out' && isTop(now))) return [];
    // A program can have made no use of such a result.
    if (flow !== 'in' && (old.flags & TypeFlags.Unknown || isVoid(old))) return [];

    const olds = alternativesOf(old);

    // A released program gives no argument for a type parameter that was added, and so gets its default.
    const isAdded = (it) => it.isTypeParameter() && !olds.some((other) => other.isTypeParameter());
    const news = alternativesOf(now).flatMap((it) => alternativesOf((isAdded(it) && it.getDefault()) || it));

    const findings = olds.flatMap(
      (it) => this.findAmong(it, news, flow) ?? [` no longer has ${this.show(it)}`],
    );
    if (flow !== 'out') return findings;

    const added = news.filter((it) => !this.isExpected(it, olds));
    return [...findings, ...added.map((it) => ` may now be ${this.show(it)}`)];
  }

  /** Gives the findings for the nearest of `candidates`, or undefined if none is of the same kind. */
  private findAmong(old, candidates, flow: Flow): string[] | undefined {
    const results = candidates
      .map((it) => this.compareSingle(old, it, flow))
      .filter((it) => it !== undefined);
    return results.length > 0 ? shortest(results) : undefined;
  }

  /** A result may gain cases, such as one more name of a state or kind of event, but not `null` or another type. */
  private isExpected(now, olds): boolean {
    const baseOf = (type) => (type.isLiteral() ? this.checker.getBaseTypeOfLiteralType(type) : type);
    const isNewCase = (old) =>
      isObject(old) ? isObject(now) : now.isLiteral() && baseOf(old) === baseOf(now);

    return olds.filter(isNewCase).length > 1 || olds.some((old) => this.compareSingle(old, now, 'out'));
  }

  /** Undefined if they are of different kinds. */
  private compareSingle(old, now, flow: Flow): string[] | undefined {
    const { checker } = this;
    if (old === now) return [];
    if (old.isTypeParameter()) return now.isTypeParameter() && placeOf(old) === placeOf(now) ? [] : undefined;

    const [oldParts, newParts] = [old, now].map((type) => deferredParts(checker, type));

    if (oldParts ?? newParts) {
      if (old.flags !== now.flags || oldParts?.length !== newParts?.length) return undefined;
      return [
        ...oldParts.flatMap((part, at) => this.compare(part, newParts[at], flow)),
        ...this.compareArguments(old.aliasTypeArguments ?? [], now.aliasTypeArguments ?? [], flow),
      ];
    }

    if (old.flags & now.flags & TypeFlags.UniqueESSymbol)
      return old.symbol.name === now.symbol.name ? [] : undefined;
    if (!isObject(old) || !isObject(now))
      return flow !== 'out' && checker.isTypeAssignableTo(old, now) ? [] : undefined;

    return isForeign(old) || isForeign(now)
      ? this.compareForeign(old, now, flow)
      : this.compareOwn(old, now, flow);
  }

  private compareForeign(old, now, flow: Flow): string[] | undefined {
    const { checker } = this;
    const [given, taken] = flow === 'out' ? [now, old] : [old, now];

    if (isKindOf(targetOf(given), targetOf(taken)))
      return this.compareArguments(this.argumentsOf(old), this.argumentsOf(now), flow);

    return checker.isTypeAssignableTo(given, taken) ? [] : undefined;
  }

  private compareOwn(old, now, flow: Flow): string[] {
    const [oldTarget, newTarget] = [old, now].map(targetOf);
    if (!oldTarget || oldTarget.symbol.name !== newTarget?.symbol.name)
      return this.compareMembers(old, now, flow);

    // A program can pass an instance of a class with private members, but only klamm can have implemented it.
    const ownFlow = flow === 'in' && hasPrivateMembers(oldTarget) ? 'out' : flow;
    const key = `${oldTarget.id} ${newTarget.id} ${ownFlow}`;
    const compare = () => under(oldTarget.symbol.name, this.compareMembers(oldTarget, newTarget, ownFlow));

    const olds = this.argumentsOf(old);
    const defaults = (newTarget.typeParameters ?? [])
      .slice(olds.length)
      .flatMap((it) => it.getDefault() ?? []);

    if (!this.named.has(key)) this.named.set(key, compare);
    return this.compareArguments([...olds, ...defaults], this.argumentsOf(now), flow);
  }

  private compareArguments(olds, news, flow: Flow): string[] {
    return olds.flatMap((old, at) => (news[at] ? under('<>', this.compare(old, news[at], flow)) : []));
  }

  private compareMembers(old, now, flow: Flow): string[] {
    const { checker } = this;
    const [olds, news] = [old, now].map((type) => publicMembers(type.getProperties()));
    const findings = [];

    for (const [name, member] of olds)
      findings.push(...under(`.${name}`, this.compareMember(member, news.get(name), flow)));

    for (const [name, member] of news)
      if (flow === 'in' && !olds.has(name) && !isOptional(member))
        findings.push(`.${name} is new and required`);

    for (const { keyType, type } of checker.getIndexInfosOfType(old)) {
      const index = checker.getIndexInfosOfType(now).find((it) => it.keyType === keyType);
      findings.push(...under('[]', index ? this.compare(type, index.type, flow) : [' is removed']));
    }

    for (const kind of [SignatureKind.Call, SignatureKind.Construct]) {
      const [oldCalls, newCalls] = [old, now].map((type) =>
        checker.getSignaturesOfType(type, kind).filter(({ declaration }) => !isPrivate(declaration)),
      );

      for (const call of oldCalls) {
        const results = newCalls.map((it) => this.compareSignatures(call, it, flow));
        findings.push(...(results.length > 0 ? shortest(results) : [' can no longer be called']));
      }
    }

    return findings;
  }

  private compareMember(old, now, flow: Flow): string[] {
    if (!now) return [' is removed'];

    // A program can pass on such a member, but can neither call nor write one.
    const key = keyConstantOf(old);
    if (key !== undefined && !this.exported.has(key)) return [];

    if (flow === 'in' && isOptional(old) && !isOptional(now)) return [' is now required'];
    if (flow === 'out' && !isOptional(old) && isOptional(now)) return [' is now optional'];
    if (!isReadonly(old) && isReadonly(now)) return [' is now read-only'];

    return this.compare(this.checker.getTypeOfSymbol(old), this.checker.getTypeOfSymbol(now), flow);
  }

  private compareSignatures(old, now, flow: Flow): string[] {
    const findings = this.compareTypeParameters(old.typeParameters ?? [], now.typeParameters ?? []);
    if (flow === 'out' && now.minArgumentCount > old.minArgumentCount)
      findings.push('() needs more arguments');

    for (const [at, parameter] of old.parameters.entries()) {
      const types = [parameter, now.parameters[at]].map((it) => it && this.checker.getTypeOfSymbol(it));
      const changes = types[1] ? this.compare(types[0], types[1], REVERSE[flow]) : [' is removed'];

      findings.push(...under(`(${parameter.name})`, changes));
    }

    const results = [old, now].map((it) => it.getReturnType());
    if (flow !== 'out' && isVoid(results[1])) return findings;
    return [...findings, ...under('()', this.compare(results[0], results[1], flow))];
  }

  private compareTypeParameters(olds, news): string[] {
    const constraintOf = (parameter) => parameter.getConstraint() ?? this.checker.getUnknownType();
    const added = news.slice(olds.length).filter((it) => !it.getDefault());

    const findings = olds.flatMap((old, at) => {
      const step = `<${old.symbol.name}>`;
      if (!news[at]) return [`${step} is removed`];
      if (old.getDefault() && !news[at].getDefault()) return [`${step} has lost its default`];

      return under(step, [
        ...this.compare(constraintOf(old), constraintOf(news[at]), 'in'),
        ...(old.getDefault() ? this.compare(old.getDefault(), news[at].getDefault(), 'either') : []),
      ]);
    });

    return [...findings, ...added.map((it) => `<${it.symbol.name}> is new and has no default`)];
  }

  private argumentsOf(type) {
    const count = targetOf(type).typeParameters?.length ?? 0;
    return count === 0 ? [] : this.checker.getTypeArguments(type).slice(0, count);
  }

  private show(type): string {
    return this.checker.typeToString(type);
  }
}

/** Takes pairs of an old and a new declaration file. `edit` may change the text of any file as it is read. */
export function compareDeclarations(
  pairs: string[][],
  edit = (_path: string, text: string) => text,
): string[][] {
  const options = {
    module: ts.ModuleKind.NodeNext,
    target: ts.ScriptTarget.ES2023,
    lib: ['lib.es2023.d.ts', 'lib.esnext.disposable.d.ts'],
    types: ['node'],
    strict: true,
  };

  const project = new Project({ compilerOptions: options });
  for (const path of pairs.flat()) project.addSourceFileAtPath(path);
  project.resolveSourceFileDependencies();

  for (const file of project.getSourceFiles()) {
    const edited = edit(file.getFilePath(), file.getFullText());
    if (edited !== file.getFullText()) file.replaceWithText(edited);
  }

  const checker = project.getTypeChecker().compilerObject;
  const fileOf = (path) => project.getSourceFileOrThrow(path).compilerNode;

  return pairs.map(([old, now]) => new TypeComparison(checker).compareModules(fileOf(old), fileOf(now)));
}
