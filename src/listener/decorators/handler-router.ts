import { ConfigError } from '../../support/errors.js';
import { TYPE_ID_HEADER } from '../../serde/json.js';
import { requireSync } from '../../support/callbacks.js';
import {
  aBoolean,
  aFunction,
  aString,
  checkOptions,
  describeValue,
  isObject,
  typeOf,
} from '../../support/options.js';
import type { ListenerContext } from '../callbacks/context.js';
import { RoutingError } from '../errors/errors.js';

type PayloadClass = (abstract new (...args: never[]) => unknown) | BigIntConstructor;
type Guard = (value: never, context: ListenerContext) => boolean;

/**
 * Which payloads a method takes: instances of a class (`String`, `Number`, `Boolean` and `BigInt` stand for their
 * primitives), those with a type id in the `__TypeId__` header, those that a guard accepts, or with null tombstones.
 */
export type HandlerSelector =
  | PayloadClass
  | string
  | Guard
  | null
  | { type?: PayloadClass; typeId?: string; guard?: Guard; isDefault?: boolean };

export interface Route {
  /** As in `Pets.onCat`. */
  readonly name: string;
  readonly selector: unknown;
  readonly handler: (value: unknown, context: ListenerContext) => unknown;
}

const RULES = { type: aFunction, typeId: aString, guard: aFunction, isDefault: aBoolean };

const DEFAULT = Symbol('the default');

/** Picks a method for each record: by its type id, then by its nearest class, then by guard, and else the default. */
export class HandlerRouter {
  /** By type id, class prototype, null or `DEFAULT`. */
  private readonly exact = new Map<unknown, Route>();
  private readonly guarded = new Map<Guard, Route>();

  constructor(
    private readonly className: string,
    routes: readonly Route[],
  ) {
    if (routes.length === 0) {
      throw new ConfigError(
        `${className} has @KafkaListener on the class, but no method with @KafkaHandler.`,
      );
    }

    for (const route of routes) this.add(route);
  }

  handle(value: unknown, context: ListenerContext): unknown {
    const route = this.byType(value, context) ?? this.byGuard(value, context) ?? this.fallbackFor(value);
    if (route) return route.handler(value, context);

    const payload = isObject(value) ? `an instance of ${String(value.constructor?.name)}` : typeOf(value);
    throw new RoutingError(
      'NO_HANDLER',
      `No @KafkaHandler of ${this.className} takes ${payload}. Add one for it, or one with { isDefault: true }.`,
    );
  }

  private byType(value: unknown, { raw }: ListenerContext): Route | undefined {
    if (value === null || value === undefined) return this.exact.get(null);

    const typeId = raw.headers.getString(TYPE_ID_HEADER);
    let route = typeId ? this.exact.get(typeId) : undefined;

    // `Object` takes anything, so it comes after the guards.
    for (let link = Object.getPrototypeOf(value) as unknown; !route && link && link !== Object.prototype;) {
      route = this.exact.get(link);
      link = Object.getPrototypeOf(link);
    }

    return route;
  }

  private byGuard(value: unknown, context: ListenerContext): Route | undefined {
    if (value === null) return undefined;

    const [route, rival] = new Set(
      [...this.guarded].flatMap(([guard, it]) =>
        requireSync(`The guard of ${it.name}`, guard(value as never, context)) ? [it] : [],
      ),
    );
    if (!route || !rival) return route;

    throw new RoutingError(
      'AMBIGUOUS_HANDLER',
      `The guards of ${route.name} and ${rival.name} both take this payload. Narrow one.`,
    );
  }

  private fallbackFor(value: unknown): Route | undefined {
    return (
      (typeof value === 'object' && value !== null ? this.exact.get(Object.prototype) : undefined) ??
      this.exact.get(DEFAULT)
    );
  }

  private add(route: Route): void {
    if (route.selector === null) return claim(this.exact, null, route, 'tombstones');

    const { type, typeId, guard, isDefault } = spellOut(route);

    if (type) claim(this.exact, type.prototype, route, type.name);
    if (typeId) claim(this.exact, typeId, route, `the type id ${describeValue(typeId)}`);
    if (guard) claim(this.guarded, guard, route, 'what one guard accepts');
    if (isDefault) claim(this.exact, DEFAULT, route, 'the default');
  }
}

function claim<Key>(routes: Map<Key, Route>, key: Key, route: Route, what: string): void {
  const rival = routes.get(key);
  if (rival)
    throw new ConfigError(
      `${rival.name} and ${route.name} are ambiguous: both are the @KafkaHandler for ${what}. Keep one.`,
    );

  routes.set(key, route);
}

function spellOut({ name, selector }: Route): Extract<HandlerSelector, { isDefault?: boolean }> {
  if (typeof selector === 'string' && selector !== '') return { typeId: selector };
  if (typeof selector === 'function')
    return isClass(selector) ? { type: selector as PayloadClass } : { guard: selector as Guard };

  if (isObject(selector)) checkOptions(`@KafkaHandler on ${name}`, selector, RULES);
  if (isObject(selector) && Object.values(selector).some(Boolean)) return selector;

  throw new ConfigError(`@KafkaHandler on ${name} needs a class, a type id, a guard or { isDefault: true }.`);
}

/** Built-in classes, and those compiled to plain functions, are known only by their capital letter. */
function isClass(candidate: object & { name: string }): boolean {
  const source = Function.prototype.toString.call(candidate);
  return /^class\b/.test(source) || ('prototype' in candidate && /^[A-Z]/.test(candidate.name));
}
