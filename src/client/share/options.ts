import type { KafkaError } from '../../support/errors.js';
import { aDeserializer, type Deserializer } from '../../serde/serde.js';
import {
  aFunction,
  checkOptions,
  oneOf,
  pickOptions,
  required,
  rule,
  type Rules,
} from '../../support/options.js';
import type { Cluster } from '../cluster/cluster.js';
import { READ_RULES, toReadSettings, type ReadOptions, type ReadSettings } from '../consumer/options.js';
import { CLIENT_RULES, type ClientOptions } from '../common/options.js';
import type { AcknowledgementError } from './acknowledgements.js';

const AS_FOR_CONSUMERS = [
  'maxPollRecords',
  'fetchMinBytes',
  'fetchMaxWaitMs',
  'fetchMaxBytes',
  'maxDecompressedBytes',
  'maxBatchElements',
  'checkCrcs',
  'clientRack',
  'allowAutoCreateTopics',
] as const;

/** The options of `kafka.shareConsumer()`. */
export interface ShareConsumerOptions<Key = Buffer, Value = Buffer>
  extends ClientOptions, Pick<ReadOptions, (typeof AS_FOR_CONSUMERS)[number]> {
  /** The share group. No consumer group may have the same id. */
  groupId: string;
  /** The topics to read: an array, or names separated by commas. */
  topics: string | readonly string[];
  /** The deserializer for keys. Without one, keys are Buffers. */
  key?: Deserializer<Key>;
  /** The deserializer for values. Without one, values are Buffers. */
  value?: Deserializer<Value>;
  /**
   * Where the group starts in a partition that it has not read yet. This is a config of the group, which klamm sets on
   * the broker.
   */
  autoOffsetReset?: 'earliest' | 'latest' | `by_duration:${string}`;
  /**
   * Whether records of open and aborted transactions are hidden. This is a config of the group, which klamm sets on the
   * broker. Kafka's default for share groups is `'read_uncommitted'`.
   */
  isolationLevel?: ReadOptions['isolationLevel'];
  /**
   * With `'implicit'`, the default, an unacknowledged record is accepted when the loop asks for the next. With
   * `'explicit'`, you acknowledge each record.
   */
  shareAcknowledgementMode?: 'implicit' | 'explicit';
  /**
   * `'batch_optimized'` acquires whole record batches, even if that is more records than requested. The default is
   * `'record_limit'`.
   */
  shareAcquireMode?: 'record_limit' | 'batch_optimized';
  /** Receives the errors that concern one topic, partition or record, which otherwise end the loop. */
  onError?: (error: KafkaError) => void;
  /** Called when acknowledgements fail. They are also logged, and returned by `commit()`. */
  onAcknowledgementError?: (error: AcknowledgementError) => void;
}

export type AnyShareOptions = ShareConsumerOptions<unknown, unknown>;

export type ShareSettings = ReadSettings & {
  readonly groupId: string;
  readonly isRecordLimit: boolean;
  /**
   * Whether `autoOffsetReset` is `'latest'` or unset. The group may then start an unread partition at its end offset,
   * as it is when a fetch first asks for records.
   */
  readonly mayStartAtLatest: boolean;
};

export const SHARE_READING_RULES = {
  ...CLIENT_RULES,
  ...(Object.fromEntries(AS_FOR_CONSUMERS.map((name) => [name, READ_RULES[name]])) as Pick<
    typeof READ_RULES,
    (typeof AS_FOR_CONSUMERS)[number]
  >),
  groupId: required(READ_RULES.groupId),
  topics: required(READ_RULES.topics),
};

export const SHARE_RULES: Rules<AnyShareOptions> = {
  ...SHARE_READING_RULES,
  key: aDeserializer,
  value: aDeserializer,
  autoOffsetReset: rule(
    "'earliest', 'latest' or a duration such as 'by_duration:PT1H'",
    (value) => typeof value === 'string' && /^(earliest|latest|by_duration:P\S+)$/.test(value),
  ),
  isolationLevel: READ_RULES.isolationLevel,
  shareAcknowledgementMode: oneOf('implicit', 'explicit'),
  shareAcquireMode: oneOf('record_limit', 'batch_optimized'),
  onError: aFunction,
  onAcknowledgementError: aFunction,
};

export function toShareSettings(cluster: Cluster, options: AnyShareOptions): ShareSettings {
  const owner = 'kafka.shareConsumer()';
  checkOptions(owner, options, SHARE_RULES);

  return {
    ...toReadSettings(owner, cluster, pickOptions(options, SHARE_READING_RULES) as ReadOptions),
    groupId: options.groupId,
    isRecordLimit: options.shareAcquireMode !== 'batch_optimized',
    mayStartAtLatest: (options.autoOffsetReset ?? 'latest') === 'latest',
  };
}
