/** Remembers what decorators have said, in the standard form and under `experimentalDecorators` alike. */
import { ConfigError } from '../../support/errors.js';

type Method = (...args: never[]) => unknown;

/** What one decorator said. */
export interface Mark {
  readonly kind: 'KafkaListener' | 'KafkaHandler' | 'RetryableTopic' | 'DltHandler' | 'SendTo';
  readonly argument: unknown;
}

/** A method of an object, with all that is said of it. */
export interface MarkedMethod {
  readonly name: string | symbol;
  readonly marks: Mark[];
  /** The function that was decorated, which tells an override from a repeat. */
  readonly decorated: unknown;
  /** The function to call, which may be a subclass's. */
  resolve(instance: object): Method;
}

/** Goes on a method, under either kind of decorators. */
export interface MethodMark {
  (method: Method, context: ClassMethodDecoratorContext): void;
  (prototype: object, name: string | symbol, descriptor: PropertyDescriptor): void;
}

/** Goes on a method or a class, under either kind of decorators. */
export interface MethodOrClassMark extends MethodMark {
  (type: abstract new (...args: never[]) => unknown, context?: ClassDecoratorContext): void;
}

export const FOR_CLASSES: readonly Mark['kind'][] = ['KafkaListener', 'RetryableTopic', 'SendTo'];

const classMarks = new WeakMap<object, Mark[]>();

/** By prototype for legacy decorators. Standard ones never see it, and so mark each instance as it is made. */
const methodMarks = new WeakMap<object, Map<string | symbol, MarkedMethod>>();

export function decoratorFor(mark: Mark): MethodOrClassMark {
  return (target: object, context?: unknown, descriptor?: PropertyDescriptor): void => {
    const standard = typeof context === 'object' ? (context as DecoratorContext) : undefined;
    const isOnClass = standard ? standard.kind === 'class' : context === undefined;

    if (isOnClass && FOR_CLASSES.includes(mark.kind)) {
      classMarks.set(target, [mark, ...(classMarks.get(target) ?? [])]);
    } else if (standard?.kind === 'method' && !standard.static) {
      const resolve = (instance: object): Method => standard.access.get(instance) as Method;

      standard.addInitializer(function () {
        markMethod(this as object, mark, { name: standard.name, decorated: target, resolve });
      });
    } else if (!standard && typeof descriptor?.value === 'function' && typeof target !== 'function') {
      const name = context as string | symbol;
      markMethod(target, mark, {
        name,
        decorated: target,
        resolve: (instance) => Reflect.get(instance, name) as Method,
      });
    } else {
      const name = String(standard?.name ?? (context as string | undefined) ?? (target as Method).name);
      throw new ConfigError(`@${mark.kind} cannot go on ${name}. Put it on a method that is not static.`);
    }
  };
}

/** Those of the nearest class that has any of this kind. */
export function marksOfClass(instance: object, kind: Mark['kind']): Mark[] {
  const perClass = chainOf(instance).map((link) =>
    (classMarks.get(link.constructor) ?? []).filter((mark) => mark.kind === kind),
  );
  return perClass.find((marks) => marks.length > 0) ?? [];
}

/** A method that a subclass decorates anew loses the marks of its parent. */
export function markedMethodsOf(instance: object): MarkedMethod[] {
  const inherited = chainOf(instance)
    .toReversed()
    .flatMap((link) => [...(methodMarks.get(link) ?? [])]);
  return [...new Map(inherited).values()];
}

/** Decorators run from the bottom up, and marks are kept in the order in which they are written. */
function markMethod(holder: object, mark: Mark, method: Omit<MarkedMethod, 'marks'>): void {
  const methods = methodMarks.get(holder) ?? new Map<string | symbol, MarkedMethod>();
  const earlier = methods.get(method.name);

  // Another decorator may have wrapped the function between two of ours.
  const definitions = chainOf(holder).filter((link) => Object.hasOwn(link, method.name)).length;
  const isRepeat = earlier?.decorated === method.decorated || definitions === 1;

  methods.set(method.name, { ...method, marks: [mark, ...(earlier && isRepeat ? earlier.marks : [])] });
  methodMarks.set(holder, methods);
}

function chainOf(object: object | null): object[] {
  return object === null ? [] : [object, ...chainOf(Object.getPrototypeOf(object) as object | null)];
}
