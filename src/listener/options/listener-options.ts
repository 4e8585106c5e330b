import type { ReadOptions } from '../../client/consumer/options.js';
import type { Kafka } from '../../client/kafka.js';
import type { ProducerOptions } from '../../client/producer/options.js';
import type { TopicPartition } from '../../client/common/topic-partition.js';
import type { ConsumerRecord } from '../../protocol/records/record.js';
import type { Deserializer } from '../../serde/serde.js';
import type { Interceptor, MemberControls, RecordHandler } from '../callbacks/context.js';
import type { CircuitBreakerOptions, RateLimitOptions } from './call-limit-options.js';
import type { DeadLetter } from './dead-letter.js';
import type { RetryOptions } from './retry-options.js';
import type { SendToOptions, SendToTopic } from './send-to.js';

/**
 * When the offsets of finished records are committed.
 *
 * - `'record'`: after each record.
 * - `'batch'`: after `maxPollRecords` records, or when all fetched records are finished.
 * - `'time'`, `'count'` and `'countTime'`: after `ackTimeMs`, after `ackCount` records, or after either.
 * - `'manual'`: like `'batch'`, but a record is finished only by `ack()`.
 * - `'manualImmediate'`: a record is finished only by `ack()`, which commits immediately.
 */
export type AckMode = 'record' | 'batch' | 'time' | 'count' | 'countTime' | 'manual' | 'manualImmediate';

/** Which records are handled one after the other: those of the same partition, those with the same key, or none. */
export type Ordering = 'partition' | 'key' | 'none';

/** Runs several handler calls at once inside each group member. */
export interface ParallelOptions {
  /** The maximum number of concurrent handler calls. */
  max: number;
  /**
   * Which records are handled in order. The default is `'partition'`. Under `'key'`, records without a key are not
   * ordered.
   */
  ordering?: Ordering;
  /** How many records a partition may advance past its oldest unfinished record. The default is 10,000. */
  maxAhead?: number;
  /**
   * Whether a commit also stores which later records are finished, and how often the unfinished ones have failed. After
   * a restart or a rebalance, finished records are then not handled again. The default is true.
   */
  rememberFinished?: boolean;
}

/** Limits the size of a batch, and the time spent filling it. */
export interface BatchOptions {
  /** The maximum number of records in a batch. The default is `maxPollRecords`. */
  maxSize?: number;
  /** How long to wait for more records while a batch is not full. The default is 0. */
  maxWaitMs?: number;
}

/** Default options for all of an application's producers. */
export type ProducerDefaults = Omit<ProducerOptions<unknown, unknown>, 'transactionalId'>;

/** The options of the transactional producers that `context.tx` uses. */
export interface TransactionalOptions extends Omit<ProducerOptions<never, never>, 'transactionalId'> {
  /**
   * The prefix of the transactional ids. It must differ between instances of the application. The default is the group
   * id followed by a random part.
   */
  transactionalIdPrefix?: string;
}

/** Details of a failure, passed to `errorHandler` and to a `recover` function. */
export interface FailureContext {
  /** The id of the listener whose handler failed. */
  readonly listenerId: string;
  /** Undefined for a listener without a group. */
  readonly groupId: string | undefined;
  /** How many attempts have failed. */
  readonly attempts: number;
  /** Aborts when the record's partition is revoked or lost. */
  readonly signal: AbortSignal;
}

/** Receives the raw record when it will not be retried any more. If it throws, it is called again after a back-off. */
export type Recoverer = (record: ConsumerRecord, error: unknown, context: FailureContext) => unknown;

/**
 * Called for each failure before `retry` and `recover` apply, with the raw records that failed. If it returns, the
 * records count as handled. If it throws, the retry policy applies to that error.
 */
export type ErrorHandler = (
  error: unknown,
  context: FailureContext & { readonly record: ConsumerRecord; readonly records: readonly ConsumerRecord[] },
) => unknown;

/** A callback that runs during a rebalance. The rebalance waits for it. */
export type ListenerHook = (partitions: TopicPartition[], controls: MemberControls) => unknown;

/** The options of `app.listen()` and `@KafkaListener`. They include all of a consumer's options for reading. */
export interface ListenerOptions<Key = string, Value = string, Retry = RetryOptions> extends ReadOptions {
  /** Identifies the listener in `app.listener()`, in events and in the log. */
  id?: string;
  /** Whether `id` is used as the group id when `groupId` is not given. The default is true. */
  idIsGroup?: boolean;
  /** Each member's client id is this prefix followed by `-0`, `-1` and so on. */
  clientIdPrefix?: string;
  /** Whether the listener starts with the application. The default is true. */
  autoStartup?: boolean;
  /** A name under which listeners can be started, stopped, paused and resumed together. */
  containerGroup?: string;
  /** The name of the entry in the application's `containerFactories` to take defaults from. */
  containerFactory?: string;
  /**
   * Whether a missing topic makes the start fail. The default is false: the broker then creates the topic if it has
   * `auto.create.topics.enable` and `allowAutoCreateTopics` is true, and otherwise the listener waits for it.
   */
  missingTopicsFatal?: boolean;

  /**
   * Consumes as a member of a share group (KIP-932). Records are not ordered, and any number of members can read one
   * partition.
   */
  share?: boolean;
  /** The same as the option of `kafka.shareConsumer()`. */
  shareAcquireMode?: 'record_limit' | 'batch_optimized';

  /** The deserializer for keys. The default is `serdes.string`. */
  key?: Deserializer<Key>;
  /** The deserializer for values. The default is `serdes.string`. */
  value?: Deserializer<Value>;
  /** Makes this a batch listener, whose handler receives arrays of values. */
  batch?: boolean | BatchOptions;
  /**
   * Only records for which it returns true reach the handler. The others count as finished. It is not called again when
   * a record is retried.
   */
  filter?: (
    value: NoInfer<Value> | null,
    context: { readonly record: ConsumerRecord<NoInfer<Key>, NoInfer<Value>> },
  ) => boolean | Promise<boolean>;
  /** Functions that wrap each handler call, outermost first. They run inside the interceptors of the defaults. */
  interceptors?: readonly Interceptor[];
  /**
   * Sends the handler's return value: to a topic, to the topic that a function returns, or with `true` to the request's
   * reply topic.
   */
  sendTo?: SendToTopic | SendToOptions;

  /** The number of group members to run. Members beyond the number of partitions stay idle. The default is 1. */
  concurrency?: number;
  /**
   * Runs several handler calls at once in each member. By default, each member makes one call at a time.
   *
   * @example
   * ```ts
   * // Up to 20 calls at once. Records with the same key are still handled in order.
   * app.listen({ id: 'thumbnails', topics: 'images', parallel: { max: 20, ordering: 'key' } }, makeThumbnail);
   * ```
   */
  parallel?: ParallelOptions;
  /** How long a rebalance or a stop waits for running handler calls. The default is 30,000. */
  shutdownTimeoutMs?: number;

  /** When offsets are committed. The default is `'batch'`. */
  ackMode?: AckMode;
  /** The time between commits, for `ackMode` `'time'` and `'countTime'`. The default is 5,000. */
  ackTimeMs?: number;
  /** The number of records between commits, for `ackMode` `'count'` and `'countTime'`. The default is 1. */
  ackCount?: number;
  /**
   * Runs each handler call in a transaction. Records sent through `context.tx` are committed together with the consumed
   * offsets.
   */
  transactional?: boolean | TransactionalOptions;

  /** Called for each failure before `retry` and `recover` apply. */
  errorHandler?: ErrorHandler;
  /**
   * How often and when a failed record is retried. By default it is retried forever, with exponential back-off.
   *
   * @example
   * ```ts
   * // Four attempts, with back-offs of 1, 2 and 4 seconds between them.
   * const retry = { attempts: 4, delayMs: 1000, multiplier: 2, notRetryable: [InvalidOrderError] };
   *
   * app.listen({ id: 'billing', topics: 'orders', retry, recover: deadLetter() }, bill);
   * ```
   */
  retry?: Retry;
  /**
   * What to do with a record whose attempts are used up. By default it is not skipped, and its offset is not
   * committed. With `retry.topics` the default is `deadLetter()`, and a `share` listener rejects the record.
   *
   * @example
   * ```ts
   * app.listen({ id: 'billing', topics: 'orders', recover: deadLetter() }, bill);
   * app.listen({ id: 'audit', topics: 'orders', recover: (record, error) => store(record, error) }, handle);
   * ```
   */
  recover?: 'skip' | 'stop' | DeadLetter | Recoverer;
  /**
   * How often a record may end the process, as by exhausting the heap, before it goes to `recover` without another call.
   * Only crashes during which the record ran alone count, and it takes three more to single it out. The count is kept in
   * the group's commit metadata. By default, and with `Infinity`, crashes are not counted.
   *
   * @example
   * ```ts
   * app.listen({ id: 'billing', topics: 'orders', maxCrashes: 2, recover: deadLetter() }, bill);
   * ```
   */
  maxCrashes?: number;
  /**
   * With `retry.topics`, handles the records of the dead-letter topic. The value is null if it cannot be deserialized.
   */
  dltHandler?: RecordHandler<NoInfer<Key>, NoInfer<Value>>;

  /**
   * Stops calling the handler during an outage of what it depends on, so that good records spend no attempts and are
   * not recovered. Calls resume once a probe succeeds. It is off by default.
   *
   * @example
   * ```ts
   * const parallel = { max: 20, ordering: 'key' } as const;
   *
   * app.listen({ id: 'billing', topics: 'orders', parallel, circuitBreaker: true, recover: deadLetter() }, bill);
   * ```
   */
  circuitBreaker?: boolean | CircuitBreakerOptions;
  /**
   * How long a call may run. Its `signal` then aborts, it fails with the code `CALL_TIMED_OUT`, and what it does later
   * through its context has no effect. The default is `Infinity`.
   */
  callTimeoutMs?: number;
  /**
   * How many calls that have timed out may still be running before the listener starts no more. The default is 100 more
   * than the number of calls that can run at once.
   */
  maxAbandonedCalls?: number;
  /**
   * Limits the calls of the whole listener in this process, across its members and retry topics. `false` turns off a
   * default.
   *
   * @example
   * ```ts
   * // No second holds more than 50 calls.
   * app.listen({ id: 'billing', topics: 'orders', rateLimit: { max: 50, perMs: 1000 } }, bill);
   * ```
   */
  rateLimit?: RateLimitOptions | false;

  /** Emits an `idle` event each time that this long passes without a record. */
  idleEventIntervalMs?: number;
  /** Called before any of the newly assigned partitions is read. A seek made here sets their starting position. */
  onPartitionsAssigned?: ListenerHook;
  /** Called when partitions are revoked, after running handler calls have ended and before the final commit. */
  onPartitionsRevoked?: ListenerHook;
  /** Called when partitions were lost without an orderly revocation, so that no final commit is possible. */
  onPartitionsLost?: ListenerHook;
}

/** Options that many listeners can share. */
export type ListenerDefaults = Omit<
  ListenerOptions<unknown, unknown>,
  | 'id'
  | 'topics'
  | 'topicPattern'
  | 'topicPartitions'
  | 'containerFactory'
  | 'batch'
  | 'dltHandler'
  | 'sendTo'
>;

/** A named set of listener defaults, applied on top of the application's. */
export interface ContainerFactory extends ListenerDefaults {
  /** The client of another cluster to listen to. */
  kafka?: Kafka;
}
