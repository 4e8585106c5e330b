/** Remembers what decorators have said, in the standard form and under `experimentalDecorators` alike. */
import { ConfigError } from '../../support/errors.js';

type Method = (...args: never[]) => unknown;

/** What one decorator said. */
export interface DecoratorMetadata {
  readonly kind: 'KafkaListener' | 'KafkaHandler' | 'RetryableTopic' | 'DltHandler' | 'SendTo';
  readonly argument: unknown;
}

/** A method of an object, with all that is said of it. */
export interface DecoratedMethod {
  readonly name: string | symbol;
  readonly decorators: DecoratorMetadata[];
  /** The function that was decorated, which tells an override from a repeat. */
  readonly decorated: unknown;
  /** The function to call, which may be a subclass's. */
  resolve(instance: object): Method;
}

/** Goes on a method, under either kind of decorators. */
export interface KafkaMethodDecorator {
  (method: Method, context: ClassMethodDecoratorContext): void;
  (prototype: object, name: string | symbol, descriptor: PropertyDescriptor): void;
}

/** Goes on a method or a class, under either kind of decorators. */
export interface KafkaMethodOrClassDecorator extends KafkaMethodDecorator {
  (type: abstract new (...args: never[]) => unknown, context?: ClassDecoratorContext): void;
}

export const CLASS_DECORATOR_KINDS: readonly DecoratorMetadata['kind'][] = [
  'KafkaListener',
  'RetryableTopic',
  'SendTo',
];

const classMetadata = new WeakMap<object, DecoratorMetadata[]>();

/** By prototype for legacy decorators. Standard ones never see it, and so mark each instance as it is made. */
const methodMetadata = new WeakMap<object, Map<string | symbol, DecoratedMethod>>();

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

/** Those of the nearest class that has any of this kind. */
export function classDecoratorsOf(instance: object, kind: DecoratorMetadata['kind']): DecoratorMetadata[] {
  const perClass = prototypeChainOf(instance).map((prototype) =>
    (classMetadata.get(prototype.constructor) ?? []).filter((metadata) => metadata.kind === kind),
  );
  return perClass.find((decorators) => decorators.length > 0) ?? [];
}

/** A method that a subclass decorates anew loses the marks of its parent. */
export function decoratedMethodsOf(instance: object): DecoratedMethod[] {
  const inherited = prototypeChainOf(instance)
    .toReversed()
    .flatMap((prototype) => [...(methodMetadata.get(prototype) ?? [])]);
  return [...new Map(inherited).values()];
}

/** Decorators run from the bottom up, and marks are kept in the order in which they are written. */
function addMethodMetadata(
  target: object,
  metadata: DecoratorMetadata,
  method: Omit<DecoratedMethod, 'decorators'>,
): void {
  const methods = methodMetadata.get(target) ?? new Map<string | symbol, DecoratedMethod>();
  const earlier = methods.get(method.name);

  // Another decorator may have wrapped the function between two of ours.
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
