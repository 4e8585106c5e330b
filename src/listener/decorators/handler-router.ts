import { ConfigError } from '../../support/errors.js';
import { TYPE_ID_HEADER } from '../../serde/json/json.js';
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
 * Selects the payloads that a `@KafkaHandler` method handles. A class matches its instances (`String`, `Number`,
 * `Boolean` and `BigInt` match their primitives). A string matches the type id in the `__TypeId__` header. A guard
 * function matches the payloads for which it returns true. `null` matches tombstones.
 */
export type HandlerSelector =
  | PayloadClass
  | string
  | Guard
  | null
  | { type?: PayloadClass; typeId?: string; guard?: Guard; isDefault?: boolean };

/** One `@KafkaHandler` method with its selector. */
export interface HandlerRoute {
  /** The name for error messages, such as `Pets.onCat`. */
  readonly name: string;
  readonly selector: unknown;
  readonly handler: (value: unknown, context: ListenerContext) => unknown;
}

const RULES = { type: aFunction, typeId: aString, guard: aFunction, isDefault: aBoolean };

const DEFAULT = Symbol('the default');

/**
 * Selects the `@KafkaHandler` method for each record of a class-level listener. It tries the type id, then the nearest
 * class in the value's prototype chain, then the guards, and finally the default method.
 */
export class HandlerRouter {
  /** Keyed by type id, class prototype, null (for tombstones) or `DEFAULT`. */
  private readonly routesByKey = new Map<unknown, HandlerRoute>();
  private readonly routesByGuard = new Map<Guard, HandlerRoute>();

  constructor(
    private readonly className: string,
    routes: readonly HandlerRoute[],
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

  private byType(value: unknown, { raw }: ListenerContext): HandlerRoute | undefined {
    if (value === null || value === undefined) return this.routesByKey.get(null);

    const typeId = raw.headers.getString(TYPE_ID_HEADER);
    let route = typeId ? this.routesByKey.get(typeId) : undefined;

    // Skip `Object`: it matches every object, so it is tried after the guards.
    for (
      let prototype = Object.getPrototypeOf(value) as unknown;
      !route && prototype && prototype !== Object.prototype;
    ) {
      route = this.routesByKey.get(prototype);
      prototype = Object.getPrototypeOf(prototype);
    }

    return route;
  }

  private byGuard(value: unknown, context: ListenerContext): HandlerRoute | undefined {
    if (value === null) return undefined;

    const [route, conflicting] = new Set(
      [...this.routesByGuard].flatMap(([guard, it]) =>
        requireSync(`The guard of ${it.name}`, guard(value as never, context)) ? [it] : [],
      ),
    );
    if (!route || !conflicting) return route;

    throw new RoutingError(
      'AMBIGUOUS_HANDLER',
      `The guards of ${route.name} and ${conflicting.name} both take this payload. Narrow one.`,
    );
  }

  private fallbackFor(value: unknown): HandlerRoute | undefined {
    return (
      (typeof value === 'object' && value !== null ? this.routesByKey.get(Object.prototype) : undefined) ??
      this.routesByKey.get(DEFAULT)
    );
  }

  private add(route: HandlerRoute): void {
    if (route.selector === null) return addUniqueRoute(this.routesByKey, null, route, 'tombstones');

    const { type, typeId, guard, isDefault } = normalizeSelector(route);

    if (type) addUniqueRoute(this.routesByKey, type.prototype, route, type.name);
    if (typeId) addUniqueRoute(this.routesByKey, typeId, route, `the type id ${describeValue(typeId)}`);
    if (guard) addUniqueRoute(this.routesByGuard, guard, route, 'what one guard accepts');
    if (isDefault) addUniqueRoute(this.routesByKey, DEFAULT, route, 'the default');
  }
}

function addUniqueRoute<Key>(
  routes: Map<Key, HandlerRoute>,
  key: Key,
  route: HandlerRoute,
  what: string,
): void {
  const conflicting = routes.get(key);
  if (conflicting)
    throw new ConfigError(
      `${conflicting.name} and ${route.name} are ambiguous: both are the @KafkaHandler for ${what}. Keep one.`,
    );

  routes.set(key, route);
}

function normalizeSelector({
  name,
  selector,
}: HandlerRoute): Extract<HandlerSelector, { isDefault?: boolean }> {
  if (typeof selector === 'string' && selector !== '') return { typeId: selector };
  if (typeof selector === 'function')
    return isClass(selector) ? { type: selector as PayloadClass } : { guard: selector as Guard };

  if (isObject(selector)) checkOptions(`@KafkaHandler on ${name}`, selector, RULES);
  if (isObject(selector) && Object.values(selector).some(Boolean)) return selector;

  throw new ConfigError(`@KafkaHandler on ${name} needs a class, a type id, a guard or { isDefault: true }.`);
}

/**
 * Distinguishes a class from a guard. Built-in classes, and classes compiled to plain functions, can be recognized only
 * by their capitalized name.
 */
function isClass(candidate: object & { name: string }): boolean {
  const source = Function.prototype.toString.call(candidate);
  return /^class\b/.test(source) || ('prototype' in candidate && /^[A-Z]/.test(candidate.name));
}
