import { ConfigError, messageOf } from '../../support/errors.js';
import { ignore } from '../../support/async.js';
import { isObject, typeOf } from '../../support/options.js';
import type { RetryOptions } from '../options/retry-options.js';
import type { AnyListenerOptions, ListenerDeclaration } from '../settings/listener-settings.js';
import { HandlerRouter, type HandlerRoute } from './handler-router.js';
import {
  CLASS_DECORATOR_KINDS,
  decoratedMethodsOf,
  classDecoratorsOf,
  type DecoratorMetadata,
} from './metadata.js';

/** A decorated method bound to its instance, or the router that stands for a decorated class. */
interface DecoratedHandler extends Omit<HandlerRoute, 'selector'> {
  readonly decorators: readonly DecoratorMetadata[];
}

/** Converts an object's decorators into the options and handlers that `app.listen()` would take. */
export function declarationsOf(instance: object): ListenerDeclaration[] {
  if (!isObject(instance)) {
    const hint = typeof instance === 'function' ? ` Write new ${instance.name}().` : '';
    throw new ConfigError(
      `app.register() takes instances of decorated classes, but got ${typeOf(instance)}.${hint}`,
    );
  }

  const className = instance.constructor?.name || 'the object';

  const handlers = decoratedMethodsOf(instance).map((method) => ({
    name: `${className}.${String(method.name)}`,
    decorators: method.decorators,
    handler: method.resolve(instance).bind(instance) as HandlerRoute['handler'],
  }));

  const classDecorators = CLASS_DECORATOR_KINDS.flatMap((kind) => classDecoratorsOf(instance, kind));
  const declarations = [...handlers, ...classLevelHandler(className, classDecorators, handlers)].flatMap(
    (decorated) => toDeclarations(instance, decorated),
  );

  if (declarations.length === 0)
    throw new ConfigError(`${className} has no @KafkaListener, on the class or on a method.`);
  return withDltHandler(declarations, handlers);
}

/**
 * For a class with `@KafkaListener`, returns one handler that routes each record to a `@KafkaHandler` method. Otherwise
 * returns none.
 */
function classLevelHandler(
  name: string,
  decorators: readonly DecoratorMetadata[],
  handlers: readonly DecoratedHandler[],
): DecoratedHandler[] {
  const routes = handlers.flatMap((decorated) =>
    argumentsOf(decorated, 'KafkaHandler').map((selector) => ({ ...decorated, selector })),
  );

  if (argumentsOf({ decorators }, 'KafkaListener').length === 0) {
    if (routes[0])
      throw new ConfigError(`${routes[0].name} has @KafkaHandler, but its class has no @KafkaListener.`);
    if (decorators[0])
      throw new ConfigError(
        `${name} has @${decorators[0].kind} on the class, but no @KafkaListener beside it.`,
      );
    return [];
  }

  const sendTos = [{ decorators }, ...routes].flatMap((target) =>
    target.decorators.filter(({ kind }) => kind === 'SendTo'),
  );
  const isSendToOnMethods = sendTos.length > 0 && argumentsOf({ decorators }, 'SendTo').length === 0;

  if (sendTos.some(({ argument }) => argument !== sendTos[0]!.argument)) {
    throw new ConfigError(
      `${name} has several destinations in @SendTo. Put one on the class, with a function that picks the topic.`,
    );
  }

  const router = new HandlerRouter(name, isSendToOnMethods ? routes.map(discardResultUnlessSendTo) : routes);
  return [
    {
      name,
      decorators: isSendToOnMethods ? [...decorators, sendTos[0]!] : decorators,
      handler: (value, context) => router.handle(value, context),
    },
  ];
}

/** `sendTo` applies to the whole listener, so a method without its own `@SendTo` must return nothing. */
function discardResultUnlessSendTo(route: HandlerRoute & DecoratedHandler): HandlerRoute {
  if (argumentsOf(route, 'SendTo').length > 0) return route;
  return {
    ...route,
    handler: (value, context) => Promise.resolve(route.handler(value, context)).then(ignore),
  };
}

/** Returns one declaration for each `@KafkaListener` on the method or class. */
function toDeclarations(instance: object, decorated: DecoratedHandler): ListenerDeclaration[] {
  const { name: owner, handler } = decorated;
  const listeners = argumentsOf(decorated, 'KafkaListener');
  const [retry, ...more] = argumentsOf(decorated, 'RetryableTopic') as RetryOptions[];

  if (retry && listeners.length === 0)
    throw new ConfigError(`${owner} has @RetryableTopic, but no @KafkaListener beside it.`);

  const destinations = argumentsOf(decorated, 'SendTo') as AnyListenerOptions['sendTo'][];

  if (destinations.length > 0 && listeners.length + argumentsOf(decorated, 'KafkaHandler').length === 0)
    throw new ConfigError(`${owner} has @SendTo, but no @KafkaListener or @KafkaHandler beside it.`);

  return listeners.map((given) => {
    const { sendTo, ...own } = optionsFor(instance, owner, given);
    const options = { ...own, sendTo: sendTo ?? destinations[0] };

    if (destinations.length > (sendTo ? 0 : 1))
      throw new ConfigError(`${owner} sets sendTo twice. Keep one.`);
    if (more.length > 0 || (retry && options.retry))
      throw new ConfigError(`${owner} sets its retries twice. Keep one.`);
    // A method's name has the form `Class.method`, so a name without a dot is that of a class-level listener.
    if (options.batch && !owner.includes('.')) {
      throw new ConfigError(
        `${owner} picks a method for each record, so it cannot take batches. Put @KafkaListener on a method.`,
      );
    }

    return { owner, handler, options: retry ? { ...options, retry: { topics: true, ...retry } } : options };
  });
}

function optionsFor(instance: object, owner: string, given: unknown): AnyListenerOptions {
  let options = given;

  try {
    if (typeof given === 'function') options = given(instance);
  } catch (cause) {
    throw new ConfigError(`The options function of ${owner} threw: ${messageOf(cause)}`, { cause });
  }

  if (isObject(options)) return options;
  throw new ConfigError(`@KafkaListener on ${owner} takes an object of options, but got ${typeOf(options)}.`);
}

/** Adds the `@DltHandler` method, if there is one, to every listener that has retry topics. */
function withDltHandler(
  declarations: ListenerDeclaration[],
  handlers: readonly DecoratedHandler[],
): ListenerDeclaration[] {
  const [method, conflicting] = handlers.filter(
    (candidate) => argumentsOf(candidate, 'DltHandler').length > 0,
  );
  if (!method) return declarations;

  if (conflicting)
    throw new ConfigError(`${method.name} and ${conflicting.name} both have @DltHandler. Keep one.`);
  if (!declarations.some(({ options }) => options.retry?.topics)) {
    throw new ConfigError(
      `${method.name} has @DltHandler, but no listener of its class has @RetryableTopic.`,
    );
  }

  return declarations.map((declaration) => {
    const { options } = declaration;
    return options.retry?.topics
      ? { ...declaration, options: { dltHandler: method.handler, ...options } }
      : declaration;
  });
}

function argumentsOf(
  { decorators }: Pick<DecoratedHandler, 'decorators'>,
  kind: DecoratorMetadata['kind'],
): unknown[] {
  return decorators.filter((decorator) => decorator.kind === kind).map(({ argument }) => argument);
}
