import type { BrokerConfig } from './broker-config.js';
import { choice, Config, flag, int, list, long, LONG_MAX, ratio } from './config.js';

const DAY_MS = 86_400_000;

/** Applications set these when they create topics, so they are validated and stored. They have no effect. */
const STORED_ONLY = {
  'compression.type': choice('producer', ['producer', 'uncompressed', 'gzip', 'snappy', 'lz4', 'zstd']),
  'compression.gzip.level': int(-1, -1, 9),
  'compression.lz4.level': int(9, 1, 17),
  'compression.zstd.level': int(3, -131_072, 22),
  'delete.retention.ms': long(DAY_MS),
  'file.delete.delay.ms': long(60_000),
  'flush.messages': long(LONG_MAX, 1),
  'flush.ms': long(LONG_MAX),
  'follower.replication.throttled.replicas': list(''),
  'index.interval.bytes': int(4096),
  'leader.replication.throttled.replicas': list(''),
  'local.retention.bytes': long(-2, -2),
  'local.retention.ms': long(-2, -2),
  'max.compaction.lag.ms': long(LONG_MAX, 1),
  'min.cleanable.dirty.ratio': ratio(0.5),
  'min.compaction.lag.ms': long(0),
  preallocate: flag(false),
  'remote.storage.enable': flag(false),
  'retention.bytes': long(-1, -1),
  'retention.ms': long(7 * DAY_MS, -1),
  'segment.bytes': int(2 ** 30, 2 ** 20),
  'segment.index.bytes': int(10 * 2 ** 20, 4),
  'segment.jitter.ms': long(0),
  'segment.ms': long(7 * DAY_MS, 1),
  'unclean.leader.election.enable': flag(false),
};

export type TopicConfig = Config<
  | 'cleanup.policy'
  | 'max.message.bytes'
  | 'message.timestamp.after.max.ms'
  | 'message.timestamp.before.max.ms'
  | 'message.timestamp.type'
  | 'min.insync.replicas'
>;

export function createTopicConfig(broker: BrokerConfig): TopicConfig {
  return new Config('topic', {
    ...STORED_ONLY,
    'cleanup.policy': list('delete', ['compact', 'delete']),
    'max.message.bytes': int(broker.number('message.max.bytes')),
    'message.timestamp.after.max.ms': long(3_600_000),
    'message.timestamp.before.max.ms': long(LONG_MAX),
    'message.timestamp.type': choice(broker.text('log.message.timestamp.type'), [
      'CreateTime',
      'LogAppendTime',
    ]),
    'min.insync.replicas': int(broker.number('min.insync.replicas'), 1),
  });
}
