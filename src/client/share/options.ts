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
  /** An array, or names with commas between them. */
  topics: string | readonly string[];
  /** Without a serde, keys are Buffers. */
  key?: Deserializer<Key>;
  /** Without a serde, values are Buffers. */
  value?: Deserializer<Value>;
  /** Where the group starts in a new partition. It is the group's config, and is set there if given. */
  autoOffsetReset?: 'earliest' | 'latest' | `by_duration:${string}`;
  /** Also the group's config, and set there if given. Kafka's default for share groups is `'read_uncommitted'`. */
  isolationLevel?: ReadOptions['isolationLevel'];
  /** With `'implicit'`, the default, a record without an answer is accepted once the loop asks for the next. */
  shareAcknowledgementMode?: 'implicit' | 'explicit';
  /** `'batch_optimized'` acquires whole batches, even beyond what was asked for. The default is `'record_limit'`. */
  shareAcquireMode?: 'record_limit' | 'batch_optimized';
  /** Takes the errors that concern one topic, partition or record, which otherwise end the loop. */
  onError?: (error: KafkaError) => void;
  /** Told of acknowledgements that failed. They are logged too, and `commit()` gives them. */
  onAcknowledgementError?: (error: AcknowledgementError) => void;
}

export type AnyShareOptions = ShareConsumerOptions<unknown, unknown>;

export type ShareSettings = ReadSettings & {
  readonly groupId: string;
  readonly isRecordLimit: boolean;
  /** If so, a new partition starts wherever its end is at the first fetch that asks for a record. */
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
