/**
 * Stores decorator arguments until `app.register()` reads them. Supports standard decorators and
 * `experimentalDecorators`.
 */
import { ConfigError } from '../../support/errors.js';

type Method = (...args: never[]) => unknown;

/** One use of a decorator: its name and its argument. */
export interface DecoratorMetadata {
  readonly kind: 'KafkaListener' | 'KafkaHandler' | 'RetryableTopic' | 'DltHandler' | 'SendTo';
  readonly argument: unknown;
}

/** A method together with its decorators, in source order. */
export interface DecoratedMethod {
  readonly name: string | symbol;
  readonly decorators: DecoratorMetadata[];
  /**
   * The function that was decorated. It distinguishes a subclass's override from a second decorator on the same method.
   */
  readonly decorated: unknown;
  /** Returns the function to call, which may be a subclass's override. */
  resolve(instance: object): Method;
}

/** A method decorator that works as a standard decorator and under `experimentalDecorators`. */
export interface KafkaMethodDecorator {
  (method: Method, context: ClassMethodDecoratorContext): void;
  (prototype: object, name: string | symbol, descriptor: PropertyDescriptor): void;
}

/** A method or class decorator that works as a standard decorator and under `experimentalDecorators`. */
export interface KafkaMethodOrClassDecorator extends KafkaMethodDecorator {
  (type: abstract new (...args: never[]) => unknown, context?: ClassDecoratorContext): void;
}

export const CLASS_DECORATOR_KINDS: readonly DecoratorMetadata['kind'][] = [
  'KafkaListener',
  'RetryableTopic',
  'SendTo',
];

const classMetadata = new WeakMap<object, DecoratorMetadata[]>();

/**
 * Keyed by prototype for legacy decorators. Standard decorators have no access to the prototype, so they add an entry
 * for each instance when it is constructed.
 */
const methodMetadata = new WeakMap<object, Map<string | symbol, DecoratedMethod>>();

/** Returns a decorator that stores `metadata` for the class or method that it is applied to. */
export function createDecorator(metadata: DecoratorMetadata): KafkaMethodOrClassDecorator {
  return (target: object, context?: unknown, descriptor?: PropertyDescriptor): void => {
    const standard = typeof context === 'object' ? (context as DecoratorContext) : undefined;
    const isOnClass = standard ? standard.kind === 'class' : context === undefined;

    if (isOnClass && CLASS_DECORATOR_KINDS.includes(metadata.kind)) {
      classMetadata.set(target, [metadata, ...(classMetadata.get(target) ?? [])]);
    } else if (standard?.kind === 'method' && !standard.static) {
      const resolve = (instance: object): Method => standard.access.get(instance) as Method;

      standard.addInitializer(function () {
        addMethodMetadata(this as object, metadata, { name: standard.name, decorated: target, resolve });
      });
    } else if (!standard && typeof descriptor?.value === 'function' && typeof target !== 'function') {
      const name = context as string | symbol;
      addMethodMetadata(target, metadata, {
        name,
        decorated: target,
        resolve: (instance) => Reflect.get(instance, name) as Method,
      });
    } else {
      const name = String(standard?.name ?? (context as string | undefined) ?? (target as Method).name);
      throw new ConfigError(`@${metadata.kind} cannot go on ${name}. Put it on a method that is not static.`);
    }
  };
}

/** Returns the decorators of this kind from the nearest class in the prototype chain that has any. */
export function classDecoratorsOf(instance: object, kind: DecoratorMetadata['kind']): DecoratorMetadata[] {
  const perClass = prototypeChainOf(instance).map((prototype) =>
    (classMetadata.get(prototype.constructor) ?? []).filter((metadata) => metadata.kind === kind),
  );
  return perClass.find((decorators) => decorators.length > 0) ?? [];
}

/**
 * Returns the object's decorated methods, including inherited ones. If a subclass decorates its override, the parent's
 * decorators no longer apply.
 */
export function decoratedMethodsOf(instance: object): DecoratedMethod[] {
  const inherited = prototypeChainOf(instance)
    .toReversed()
    .flatMap((prototype) => [...(methodMetadata.get(prototype) ?? [])]);
  return [...new Map(inherited).values()];
}

/** Decorators are applied from the bottom up, so each is prepended to keep them in source order. */
function addMethodMetadata(
  target: object,
  metadata: DecoratorMetadata,
  method: Omit<DecoratedMethod, 'decorators'>,
): void {
  const methods = methodMetadata.get(target) ?? new Map<string | symbol, DecoratedMethod>();
  const earlier = methods.get(method.name);

  // Decide whether this is a second decorator on the same method, or the first on a subclass's override. The function
  // may differ in both cases, because a third-party decorator may have wrapped it. But a method that is defined only
  // once in the prototype chain cannot be an override.
  const definitions = prototypeChainOf(target).filter((prototype) =>
    Object.hasOwn(prototype, method.name),
  ).length;
  const isRepeat = earlier?.decorated === method.decorated || definitions === 1;

  methods.set(method.name, {
    ...method,
    decorators: [metadata, ...(earlier && isRepeat ? earlier.decorators : [])],
  });
  methodMetadata.set(target, methods);
}

function prototypeChainOf(object: object | null): object[] {
  return object === null ? [] : [object, ...prototypeChainOf(Object.getPrototypeOf(object) as object | null)];
}
