/** Validates a listener's options, and resolves them with the defaults into `ListenerSettings`. */
import { READ_RULES, toReadSettings, type ReadOptions } from '../../client/consumer/options.js';
import { Subscription } from '../../client/consumer/subscription.js';
import type { Kafka } from '../../client/kafka.js';
import { aName } from '../../client/common/options.js';
import { PRODUCER_RULES } from '../../client/producer/options.js';
import { ConfigError } from '../../support/errors.js';
import { string } from '../../serde/primitives.js';
import { aDeserializer } from '../../serde/serde.js';
import {
  aBoolean,
  aFunction,
  anInteger,
  anObject,
  aString,
  checkOptions,
  either,
} from '../../support/options.js';
import {
  oneOf,
  pickOptions,
  required,
  rule,
  toObject,
  withDefaults,
  type Rule,
  type Rules,
} from '../../support/options.js';
import type { OutputSource } from '../output/output-source.js';
import { toLimitSettings, type LimitSettings } from './limit-settings.js';
import { RecordFilter } from './record-filter.js';
import { DeadLetter } from '../options/dead-letter.js';
import { RetryPolicy } from './retry-policy.js';
import type {
  AckMode,
  BatchOptions,
  ListenerDefaults,
  ListenerOptions,
} from '../options/listener-options.js';
import type { ParallelOptions, ProducerDefaults, TransactionalOptions } from '../options/listener-options.js';
import { Responder } from '../replies/responder.js';
import { toSendTo } from '../options/send-to.js';
import { findShareConflict } from './share-conflicts.js';
import { needsRe2 } from './source-pattern.js';

export type AnyListenerOptions = ListenerOptions<unknown, unknown>;
export type AnyHandler = (value: never, context: never) => unknown;

const DEFAULTS = {
  key: string as NonNullable<AnyListenerOptions['key']>,
  value: string as NonNullable<AnyListenerOptions['value']>,
  autoStartup: true,
  missingTopicsFatal: false,
  concurrency: 1,
  shutdownTimeoutMs: 30_000,
  ackMode: 'batch' as AckMode,
  ackTimeMs: 5000,
  ackCount: 1,
};

const DEFAULT_MAX_AHEAD = 10_000;

export const aConcurrency = anInteger(1, 1000);

export const LISTENER_RULES: Rules<AnyListenerOptions> = {
  ...READ_RULES,
  id: aName,
  idIsGroup: aBoolean,
  clientIdPrefix: aName,
  autoStartup: aBoolean,
  containerGroup: aString,
  containerFactory: aString,
  missingTopicsFatal: aBoolean,
  share: aBoolean,
  shareAcquireMode: oneOf('record_limit', 'batch_optimized'),
  key: aDeserializer,
  value: aDeserializer,
  batch: either(aBoolean, anObject),
  filter: aFunction,
  interceptors: rule(
    'an array of functions',
    (value) => Array.isArray(value) && value.every((item) => aFunction.accepts(item)),
  ),
  sendTo: either(aString, oneOf(true), aFunction, anObject),
  concurrency: aConcurrency,
  parallel: rule('an object such as { max: 20, ordering: "key" }', (value) => anObject.accepts(value)),
  shutdownTimeoutMs: anInteger(),
  ackMode: oneOf('record', 'batch', 'time', 'count', 'countTime', 'manual', 'manualImmediate'),
  ackTimeMs: anInteger(1),
  ackCount: anInteger(1),
  transactional: either(aBoolean, anObject),
  errorHandler: aFunction,
  retry: anObject,
  recover: either(
    oneOf('skip', 'stop'),
    rule('deadLetter()', (value) => value instanceof DeadLetter),
    aFunction,
  ),
  maxCrashes: either(anInteger(1), oneOf(Infinity)),
  dltHandler: aFunction,
  circuitBreaker: either(aBoolean, anObject),
  callTimeoutMs: either(anInteger(1), oneOf(Infinity)),
  maxAbandonedCalls: anInteger(1),
  rateLimit: rule(
    'an object such as { max: 50, perMs: 1000 }',
    (value) => value === false || anObject.accepts(value),
  ),
  idleEventIntervalMs: anInteger(1),
  onPartitionsAssigned: aFunction,
  onPartitionsRevoked: aFunction,
  onPartitionsLost: aFunction,
};

const PARALLEL_RULES: Rules<ParallelOptions> = {
  max: required(anInteger(1)),
  ordering: oneOf('partition', 'key', 'none'),
  maxAhead: anInteger(1),
  rememberFinished: aBoolean,
};

const BATCH_RULES: Rules<BatchOptions> = { maxSize: anInteger(1), maxWaitMs: anInteger() };

export const PRODUCER_DEFAULTS_RULES = omit(PRODUCER_RULES, ['transactionalId']);

const TRANSACTIONAL_RULES = { ...PRODUCER_DEFAULTS_RULES, transactionalIdPrefix: aName };

export const DEFAULTS_RULES = omit(LISTENER_RULES, [
  'id',
  'topics',
  'topicPattern',
  'topicPartitions',
  'containerFactory',
  'batch',
  'dltHandler',
  'sendTo',
]);

type ResolvedOptionName =
  | 'id'
  | 'batch'
  | 'filter'
  | 'sendTo'
  | 'parallel'
  | 'transactional'
  | 'retry'
  | 'maxCrashes'
  | keyof typeof DEFAULTS
  | keyof LimitSettings
  | keyof ReadOptions;

/** A listener's validated options, with all defaults applied. */
export type ListenerSettings = Readonly<typeof DEFAULTS & Omit<AnyListenerOptions, ResolvedOptionName>> &
  LimitSettings & {
    readonly id: string;
    readonly kafka: Kafka;
    readonly handler: AnyHandler;
    readonly read: ReadOptions;
    /** The topics that it subscribes to by name. Empty with `topicPattern`. */
    readonly topics: readonly string[];
    readonly batch: Required<BatchOptions> | undefined;
    readonly parallel: Required<ParallelOptions>;
    readonly transactional: TransactionalOptions | undefined;
    readonly retry: RetryPolicy;
    /** Undefined if crashes are not counted. A listener without a group inherits no default. */
    readonly maxCrashes: number | undefined;
    readonly isManual: boolean;
    readonly filter: RecordFilter | undefined;
    /** Set if the listener has `sendTo`. */
    readonly responder: Responder | undefined;
    /** Creates the outputs of each call: the responder, or a stream's pipeline. */
    readonly outputSource: OutputSource | undefined;
    readonly producer: ProducerDefaults;
  };

/** A listener as `app.listen()`, a decorator or a stream declares it, before validation. */
export interface ListenerDeclaration {
  /** The listener's name in error messages, such as `Orders.onOrder`. */
  readonly owner: string;
  readonly options: AnyListenerOptions;
  readonly handler: AnyHandler;
  readonly pipeline?: OutputSource;
}

/** The values that the application supplies for a listener. */
export interface ListenerEnvironment {
  readonly id: string;
  readonly kafka: Kafka;
  readonly defaults: ListenerDefaults;
  readonly producer?: ProducerDefaults;
}

export function checkListenerOptions({ owner, options, handler }: ListenerDeclaration): void {
  checkOptions(owner, options, LISTENER_RULES);
  if (typeof handler !== 'function')
    throw new ConfigError(`${owner} has no handler. Give a function after the options.`);
}

export function toListenerSettings(
  { owner, options: given, handler, pipeline }: ListenerDeclaration,
  { id, kafka, defaults, producer = {} }: ListenerEnvironment,
): ListenerSettings {
  const options = withDefaults(DEFAULTS, mergeOptions(defaults, given));
  const shareConflict = options.share && findShareConflict(given, options);
  if (shareConflict) throw new ConfigError(`${owner} has conflicting options: ${shareConflict}.`);

  const groupId = given.groupId ?? (options.idIsGroup === false ? undefined : given.id) ?? defaults.groupId;
  const read = { ...pickOptions(options, READ_RULES), groupId };
  const readSettings = toReadSettings(owner, kafka.cluster, read);

  const batch = toObject(owner, 'batch', options.batch, BATCH_RULES);
  const {
    max = 1,
    ordering = 'partition',
    maxAhead,
    rememberFinished = options.parallel !== undefined,
  } = toObject(owner, 'parallel', options.parallel, PARALLEL_RULES) ?? {};
  const { maxSize = readSettings.maxPollRecords, maxWaitMs = 0 } = batch ?? {};

  const { key, value, sendTo, filter } = options;
  const responder =
    sendTo === undefined ? undefined : new Responder(toSendTo(owner, sendTo), { key, value, batch });

  const settings = {
    ...options,
    ...toLimitSettings(owner, options, max * options.concurrency, readSettings.maxPollIntervalMs),
    id,
    kafka,
    handler,
    read,
    producer,
    responder,
    maxCrashes: toMaxCrashes(groupId === undefined ? given : options),
    outputSource: responder ?? pipeline,
    filter: filter && new RecordFilter(filter),
    topics: withOwnerInErrors(owner, () => new Subscription(readSettings).named),
    batch: batch && { maxSize, maxWaitMs },
    parallel: {
      max,
      ordering: options.share ? ('none' as const) : ordering,
      maxAhead: maxAhead ?? Math.max(DEFAULT_MAX_AHEAD, max * (batch ? maxSize : 1)),
      rememberFinished,
    },
    transactional: toObject(owner, 'transactional', options.transactional, TRANSACTIONAL_RULES),
    retry: new RetryPolicy(owner, options.retry ?? {}, options.recover !== undefined, options.share),
    isManual: options.ackMode === 'manual' || options.ackMode === 'manualImmediate',
  };

  const conflict = findConflict(settings, given, readSettings.maxPollIntervalMs);
  if (conflict) throw new ConfigError(`${owner} has conflicting options: ${conflict}.`);
  return settings;
}

/** Applies options on top of defaults. Interceptors are concatenated, and every other option is replaced. */
export function mergeOptions<Top extends ListenerDefaults>(base: ListenerDefaults, top: Top): Top {
  const interceptors = [...(base.interceptors ?? []), ...(top.interceptors ?? [])];
  // `true` only turns the breaker on. It must not drop the `isOutage` or `probe` of the defaults.
  const circuitBreaker = top.circuitBreaker === true ? base.circuitBreaker || true : top.circuitBreaker;

  return { ...withDefaults(base, { ...top, circuitBreaker }), interceptors } as unknown as Top;
}

/** `Infinity` turns an inherited default off. */
function toMaxCrashes({ maxCrashes }: Pick<AnyListenerOptions, 'maxCrashes'>): number | undefined {
  return maxCrashes === Infinity ? undefined : maxCrashes;
}

function findConflict(
  settings: ListenerSettings,
  given: AnyListenerOptions,
  maxPollIntervalMs: number,
): string | undefined {
  const { batch, parallel, transactional, retry, read, ackMode, isManual, dltHandler, recover } = settings;

  const conflicts: [unknown, string][] = [
    [
      batch && parallel.ordering === 'key',
      "a batch holds many keys, so its parallel.ordering cannot be 'key'",
    ],
    [given.shareAcquireMode && !settings.share, 'shareAcquireMode needs share'],
    [given.maxAbandonedCalls && !settings.callTimeoutMs, 'maxAbandonedCalls needs callTimeoutMs'],
    [
      settings.callTimeoutMs && settings.callTimeoutMs >= maxPollIntervalMs,
      `a member gives up its records after maxPollIntervalMs (${maxPollIntervalMs}), so callTimeoutMs must be lower than that`,
    ],
    [isManual && !read.groupId, `ackMode '${ackMode}' needs a group to commit for`],
    [
      isManual && given.sendTo,
      'an ack() could commit before the result of sendTo is written, so ackMode cannot be manual',
    ],
    [given.ackTimeMs && !/time/i.test(ackMode), "ackTimeMs needs ackMode 'time' or 'countTime'"],
    [given.ackCount && !ackMode.startsWith('count'), "ackCount needs ackMode 'count' or 'countTime'"],
    [
      settings.maxCrashes && !settings.share && !read.groupId,
      'maxCrashes keeps its count in commit metadata, so it needs a group to commit for',
    ],
    [
      toMaxCrashes(given) && read.topicPartitions?.every(({ offset }) => offset !== undefined),
      'a start at a fixed offset discards the count of maxCrashes, so topicPartitions cannot have offsets',
    ],
    [transactional && !read.groupId, 'a transactional listener needs a group to commit for'],
    [
      transactional && isManual,
      'a transaction commits when the handler returns, so ackMode cannot be manual',
    ],
    [
      transactional && parallel.ordering !== 'partition',
      "a transaction commits a partition in order, so parallel.ordering must be 'partition'",
    ],
    [
      retry.topics && transactional,
      'a transactional listener handles each partition in order, which retry.topics gives up. Retry in place instead',
    ],
    [
      retry.topics && read.topicPartitions,
      'a group reads the retry topics, and would bring records of partitions that topicPartitions leaves out. Use topics or topicPattern',
    ],
    [
      retry.topics && needsRe2(read),
      'with retry.topics the client matches topicPattern, and cannot read syntax that only RE2 has. Give a RegExp',
    ],
    [
      dltHandler && !retry.topics,
      'a dead-letter handler needs retry.topics. Otherwise give the dead-letter topic a listener of its own',
    ],
    [
      dltHandler && recover && !(recover instanceof DeadLetter),
      'with this recover, nothing would reach the dead-letter handler',
    ],
  ];

  return conflicts.find(([isPresent]) => isPresent)?.[1];
}

/** Prefixes a `ConfigError` with the listener's name, which the consumer's own validation does not know. */
function withOwnerInErrors<T>(owner: string, check: () => T): T {
  try {
    return check();
  } catch (cause) {
    throw cause instanceof ConfigError ? new ConfigError(`${owner}: ${cause.message}`, { cause }) : cause;
  }
}

function omit(rules: Readonly<Record<string, Rule>>, names: string[]): Record<string, Rule> {
  return Object.fromEntries(Object.entries(rules).filter(([name]) => !names.includes(name)));
}

/** Returns the client id and group id that a listener consumes with. */
export function identityOf({ kafka, read }: ListenerSettings): {
  clientId: string;
  groupId: string | undefined;
} {
  return { clientId: read.clientId ?? kafka.cluster.settings.clientId, groupId: read.groupId };
}
