import { ConfigError, messageOf } from '../../support/errors.js';
import { ignore } from '../../support/async.js';
import { isObject, typeOf } from '../../support/options.js';
import type { RetryOptions } from '../options/retry-options.js';
import type { AnyOptions, Declaration } from '../settings/listener-settings.js';
import { HandlerRouter, type Route } from './handler-router.js';
import { FOR_CLASSES, markedMethodsOf, marksOfClass, type Mark } from './metadata.js';

/** A method, bound to its object. */
interface Member extends Omit<Route, 'selector'> {
  readonly marks: readonly Mark[];
}

/** Turns an object's decorators into what `app.listen` would have been given. */
export function declarationsOf(instance: object): Declaration[] {
  if (!isObject(instance)) {
    const hint = typeof instance === 'function' ? ` Write new ${instance.name}().` : '';
    throw new ConfigError(
      `app.register() takes instances of decorated classes, but got ${typeOf(instance)}.${hint}`,
    );
  }

  const className = instance.constructor?.name || 'the object';

  const members = markedMethodsOf(instance).map((method) => ({
    name: `${className}.${String(method.name)}`,
    marks: method.marks,
    handler: method.resolve(instance).bind(instance) as Route['handler'],
  }));

  const classMarks = FOR_CLASSES.flatMap((kind) => marksOfClass(instance, kind));
  const declarations = [...members, ...classLevel(className, classMarks, members)].flatMap((member) =>
    declare(instance, member),
  );

  if (declarations.length === 0)
    throw new ConfigError(`${className} has no @KafkaListener, on the class or on a method.`);
  return withDltHandler(declarations, members);
}

/** The class as one more member, whose handler picks among its methods. */
function classLevel(name: string, marks: readonly Mark[], members: readonly Member[]): Member[] {
  const routes = members.flatMap((member) =>
    argumentsOf(member, 'KafkaHandler').map((selector) => ({ ...member, selector })),
  );

  if (argumentsOf({ marks }, 'KafkaListener').length === 0) {
    if (routes[0])
      throw new ConfigError(`${routes[0].name} has @KafkaHandler, but its class has no @KafkaListener.`);
    if (marks[0])
      throw new ConfigError(`${name} has @${marks[0].kind} on the class, but no @KafkaListener beside it.`);
    return [];
  }

  const replies = [{ marks }, ...routes].flatMap((holder) =>
    holder.marks.filter(({ kind }) => kind === 'SendTo'),
  );
  const isByMethod = replies.length > 0 && argumentsOf({ marks }, 'SendTo').length === 0;

  if (replies.some(({ argument }) => argument !== replies[0]!.argument)) {
    throw new ConfigError(
      `${name} has several destinations in @SendTo. Put one on the class, with a function that picks the topic.`,
    );
  }

  const router = new HandlerRouter(name, isByMethod ? routes.map(mutedWithoutSendTo) : routes);
  return [
    {
      name,
      marks: isByMethod ? [...marks, replies[0]!] : marks,
      handler: (value, context) => router.handle(value, context),
    },
  ];
}

function mutedWithoutSendTo(route: Route & Member): Route {
  if (argumentsOf(route, 'SendTo').length > 0) return route;
  return {
    ...route,
    handler: (value, context) => Promise.resolve(route.handler(value, context)).then(ignore),
  };
}

function declare(instance: object, member: Member): Declaration[] {
  const { name: owner, handler } = member;
  const listeners = argumentsOf(member, 'KafkaListener');
  const [retry, ...more] = argumentsOf(member, 'RetryableTopic') as RetryOptions[];

  if (retry && listeners.length === 0)
    throw new ConfigError(`${owner} has @RetryableTopic, but no @KafkaListener beside it.`);

  const destinations = argumentsOf(member, 'SendTo') as AnyOptions['sendTo'][];

  if (destinations.length > 0 && listeners.length + argumentsOf(member, 'KafkaHandler').length === 0)
    throw new ConfigError(`${owner} has @SendTo, but no @KafkaListener or @KafkaHandler beside it.`);

  return listeners.map((given) => {
    const { sendTo, ...own } = optionsFor(instance, owner, given);
    const options = { ...own, sendTo: sendTo ?? destinations[0] };

    if (destinations.length > (sendTo ? 0 : 1))
      throw new ConfigError(`${owner} sets sendTo twice. Keep one.`);
    if (more.length > 0 || (retry && options.retry))
      throw new ConfigError(`${owner} sets its retries twice. Keep one.`);
    if (options.batch && !owner.includes('.')) {
      throw new ConfigError(
        `${owner} picks a method for each record, so it cannot take batches. Put @KafkaListener on a method.`,
      );
    }

    return { owner, handler, options: retry ? { ...options, retry: { topics: true, ...retry } } : options };
  });
}

function optionsFor(instance: object, owner: string, given: unknown): AnyOptions {
  let options = given;

  try {
    if (typeof given === 'function') options = given(instance);
  } catch (cause) {
    throw new ConfigError(`The options function of ${owner} threw: ${messageOf(cause)}`, { cause });
  }

  if (isObject(options)) return options;
  throw new ConfigError(`@KafkaListener on ${owner} takes an object of options, but got ${typeOf(options)}.`);
}

function withDltHandler(declarations: Declaration[], members: readonly Member[]): Declaration[] {
  const [member, rival] = members.filter((candidate) => argumentsOf(candidate, 'DltHandler').length > 0);
  if (!member) return declarations;

  if (rival) throw new ConfigError(`${member.name} and ${rival.name} both have @DltHandler. Keep one.`);
  if (!declarations.some(({ options }) => options.retry?.topics)) {
    throw new ConfigError(
      `${member.name} has @DltHandler, but no listener of its class has @RetryableTopic.`,
    );
  }

  return declarations.map((declaration) => {
    const { options } = declaration;
    return options.retry?.topics
      ? { ...declaration, options: { dltHandler: member.handler, ...options } }
      : declaration;
  });
}

function argumentsOf({ marks }: Pick<Member, 'marks'>, kind: Mark['kind']): unknown[] {
  return marks.filter((mark) => mark.kind === kind).map(({ argument }) => argument);
}
