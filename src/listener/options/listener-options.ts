import type { ReadOptions } from '../../client/consumer/options.js';
import type { Kafka } from '../../client/kafka.js';
import type { ProducerOptions } from '../../client/producer/options.js';
import type { TopicPartition } from '../../client/common/topic-partition.js';
import type { ConsumerRecord } from '../../protocol/records/record.js';
import type { Deserializer } from '../../serde/serde.js';
import type { Interceptor, MemberControls, RecordHandler } from '../callbacks/context.js';
import type { DeadLetter } from './dead-letter.js';
import type { RetryOptions } from './retry-options.js';
import type { SendToOptions, SendToTopic } from './send-to.js';

/**
 * When finished records are committed: after each (`'record'`), whenever a poll's worth or all that has come is
 * done (`'batch'`), by `ackTimeMs`, by `ackCount`, or by either. In the manual modes a record is finished only
 * by `ack()`, which `'manualImmediate'` commits at once.
 */
export type AckMode = 'record' | 'batch' | 'time' | 'count' | 'countTime' | 'manual' | 'manualImmediate';

/** Which calls must wait for an earlier one: those of the same partition, those of the same key, or none. */
export type Ordering = 'partition' | 'key' | 'none';

/** Runs several handler calls at once inside each group member. */
export interface ParallelOptions {
  /** The most calls at once. */
  max: number;
  /** The default is `'partition'`. Under `'key'`, records without a key are not ordered. */
  ordering?: Ordering;
  /** How many records a partition may run ahead of its oldest unfinished one. The default is 10,000. */
  maxAhead?: number;
}

/** How a batch is gathered. */
export interface BatchOptions {
  /** The default is `maxPollRecords`. */
  maxSize?: number;
  /** How long a batch that is not full waits for more. The default is 0. */
  maxWaitMs?: number;
}

/** What all of an application's producers start from. */
export type ProducerDefaults = Omit<ProducerOptions<unknown, unknown>, 'transactionalId'>;

/** The producers behind `context.tx`. */
export interface TransactionalOptions extends Omit<ProducerOptions<never, never>, 'transactionalId'> {
  /** Must differ between instances of the application. By default it is the group id and a random part. */
  transactionalIdPrefix?: string;
}

/** What is known about a failure besides the error. */
export interface FailureContext {
  /** The id of the listener that made the call. */
  readonly listenerId: string;
  /** Undefined for a listener without a group. */
  readonly groupId: string | undefined;
  /** How many attempts have failed. */
  readonly attempts: number;
  /** Aborts when the record's partition is given up. */
  readonly signal: AbortSignal;
}

/** Takes a record that has failed for good, with its raw bytes. If it throws, it is called again later. */
export type Recoverer = (record: ConsumerRecord, error: unknown, context: FailureContext) => unknown;

/** Sees a failure first, with the raw records concerned. To return is to have handled it; a throw goes on to retries. */
export type ErrorHandler = (
  error: unknown,
  context: FailureContext & { readonly record: ConsumerRecord; readonly records: readonly ConsumerRecord[] },
) => unknown;

/** Runs in a rebalance, which waits for it. */
export type ListenerHook = (partitions: TopicPartition[], controls: MemberControls) => unknown;

/** The options of `app.listen` and `@KafkaListener`. All of a consumer's reading options are among them. */
export interface ListenerOptions<Key = string, Value = string> extends ReadOptions {
  /** Names the listener in the registry, in events and in the log. */
  id?: string;
  /** Whether `id` is the group when `groupId` is not given. The default is true. */
  idIsGroup?: boolean;
  /** Each member's client id is this with `-0`, `-1` and so on. */
  clientIdPrefix?: string;
  /** Whether it starts with the application. The default is true. */
  autoStartup?: boolean;
  /** A name under which listeners can be started, stopped, paused and resumed together. */
  containerGroup?: string;
  /** Takes its defaults from this one of the application's `containerFactories`. */
  containerFactory?: string;
  /** Whether a missing topic fails the start, rather than being waited for. The default is false. */
  missingTopicsFatal?: boolean;

  /** Reads as a member of a share group (KIP-932), with no order and any number of members for each partition. */
  share?: boolean;
  /** As for `kafka.shareConsumer()`. */
  shareAcquireMode?: 'record_limit' | 'batch_optimized';

  /** The default is `serdes.string`. */
  key?: Deserializer<Key>;
  /** The default is `serdes.string`. */
  value?: Deserializer<Value>;
  /** Gives the handler arrays of values. */
  batch?: boolean | BatchOptions;
  /** Keeps the records for which it is true. The others count as done. It is not asked again at a retry. */
  filter?: (
    value: NoInfer<Value> | null,
    context: { readonly record: ConsumerRecord<NoInfer<Key>, NoInfer<Value>> },
  ) => boolean | Promise<boolean>;
  /** Outermost first, after those of the defaults. */
  interceptors?: readonly Interceptor[];
  /** Sends what the handler returns: to a topic, to one that a function picks, or with `true` to the request's reply topic. */
  sendTo?: SendToTopic | SendToOptions;

  /** How many group members to run. Those beyond the number of partitions idle. The default is 1. */
  concurrency?: number;
  /** By default each member makes one call at a time. */
  parallel?: ParallelOptions;
  /** How long running calls may hold up a rebalance or a stop. The default is 30,000. */
  shutdownTimeoutMs?: number;

  /** The default is `'batch'`. */
  ackMode?: AckMode;
  /** For `'time'` and `'countTime'`. The default is 5,000. */
  ackTimeMs?: number;
  /** For `'count'` and `'countTime'`. The default is 1. */
  ackCount?: number;
  /** Runs each call in a transaction, in which what it sends through `context.tx` commits with its offsets. */
  transactional?: boolean | TransactionalOptions;

  /** Sees each failure before `retry` and `recover` do. */
  errorHandler?: ErrorHandler;
  /** By default a failing record is tried again for ever, with a growing pause. */
  retry?: RetryOptions;
  /** What to do when the attempts are used up. Without it, the record is never passed over. */
  recover?: 'skip' | 'stop' | DeadLetter | Recoverer;
  /** Handles the dead letters of retry topics. The value is null if it cannot be deserialized. */
  dltHandler?: RecordHandler<NoInfer<Key>, NoInfer<Value>>;

  /** Sends an `idle` event each time that this long passes without a record. */
  idleEventIntervalMs?: number;
  /** Called before any of the new partitions is read. A seek made here decides where they start. */
  onPartitionsAssigned?: ListenerHook;
  /** Called once running calls have ended, before the last commit. */
  onPartitionsRevoked?: ListenerHook;
  /** Called when partitions have gone without a handover. */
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

/** A named set of defaults, on top of the application's. */
export interface ContainerFactory extends ListenerDefaults {
  /** Another cluster to listen to. */
  kafka?: Kafka;
}
