/** Accepts command lines in the style of Kafka's own scripts, such as kafka-topics.sh and kafka-console-consumer.sh. */
import { Option } from 'commander';
import { UsageError } from '../io/exit.js';
import { repeatable, pair, type NameValue } from './parsers.js';

/** The flags with which Kafka's scripts select an action. In klamm, each is a subcommand. */
const ACTION_FLAGS = new Map([
  ['topics', ['--list', '--describe', '--create', '--alter', '--delete']],
  ['groups', ['--list', '--members', '--describe', '--reset-offsets', '--delete']],
]);

/** Flags that several commands share, and that may be written before the command's name. */
const SHARED_FLAG_BEFORE_VALUE = /^(-b|--bootstrap-server|--command-config)$/;
const SHARED_FLAG_ALONE = /^(-v|--verbose|--json|(--bootstrap-server|--command-config)=.*)$/;

/**
 * Rewrites the arguments into the form that the parser expects: the command and its subcommand come first, even if
 * connection flags preceded them, and an action flag such as `--list` becomes the subcommand.
 */
export function normalizeArgs(args: readonly string[]): string[] {
  const rest = [...args];
  const shared = takeSharedFlags(rest);
  const command = rest.splice(0, 1);
  const actionFlags = ACTION_FLAGS.get(command[0] ?? '');
  if (!actionFlags) return command.length > 0 ? [...command, ...shared, ...rest] : [];

  shared.push(...takeSharedFlags(rest));
  if (rest[0]?.startsWith('-') === false) return [...command, rest[0], ...shared, ...rest.slice(1)];

  const given = actionFlags.filter((flag) => rest.includes(flag));
  const actions = given.includes('--members') ? given.filter((flag) => flag !== '--describe') : given;
  if (actions.length > 1) throw new UsageError(`Give only one of ${actions.join(' and ')}.`);

  const others = rest.filter((arg) => !given.includes(arg));
  return [...command, ...actions.map((flag) => flag.slice(2)), ...others, ...shared];
}

/** Creates the `--property name=value` flag of Kafka's console tools. */
export function propertyOption(names: readonly string[]): Option {
  return new Option('--property <name=value>', `as in Kafka's own tool: ${names.join(', ')}`).argParser(
    repeatable(pair),
  );
}

/** Collects the values of `--property`, and throws if one is not among `names`. */
export function toProperties<Name extends string>(
  pairs: readonly NameValue[] = [],
  names: readonly Name[],
): Partial<Record<Name, string>> {
  const unknown = pairs.find(([name]) => !names.includes(name as Name));
  if (!unknown) return Object.fromEntries(pairs) as Partial<Record<Name, string>>;

  throw new UsageError(
    `--property does not know ${unknown[0]}. It takes ${names.join(', ')}. A client's settings go in --command-config.`,
  );
}

/** Removes the shared flags from the start of `args`, and returns them. */
function takeSharedFlags(args: string[]): string[] {
  const taken: string[] = [];

  for (;;) {
    if (SHARED_FLAG_BEFORE_VALUE.test(args[0] ?? '')) taken.push(...args.splice(0, 2));
    else if (SHARED_FLAG_ALONE.test(args[0] ?? '')) taken.push(...args.splice(0, 1));
    else return taken;
  }
}
