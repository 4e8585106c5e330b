/** The broker properties that the memory engine implements. The defaults are those of the Apache engine. */
import { ConfigError } from '../../../support/errors.js';
import { unknownName } from '../../../support/options.js';
import type { ClusterSettings } from '../../settings.js';
import { ApiError } from '../common/api-error.js';
import { choice, Config, flag, int, long } from './config.js';

/** The one property that may differ between brokers. */
export const RACK = 'broker.rack';

const DEFINITIONS = {
  'auto.create.topics.enable': flag(true),
  'delete.topic.enable': flag(true),
  'num.partitions': int(1, 1),
  'default.replication.factor': int(1, 1),
  'min.insync.replicas': int(1, 1),
  'message.max.bytes': int(1_048_588),
  'log.message.timestamp.type': choice('CreateTime', ['CreateTime', 'LogAppendTime']),

  'broker.session.timeout.ms': int(4000, 1),
  'socket.request.max.bytes': int(104_857_600, 1),
  'connections.max.idle.ms': long(600_000, 1),
  'connections.max.reauth.ms': long(0),
  'transaction.max.timeout.ms': int(900_000, 1),

  'offset.metadata.max.bytes': int(4096),
  'group.initial.rebalance.delay.ms': int(0),
  'group.min.session.timeout.ms': int(100),
  'group.max.session.timeout.ms': int(1_800_000),

  'group.consumer.heartbeat.interval.ms': int(250, 1),
  'group.consumer.min.heartbeat.interval.ms': int(50, 1),
  'group.consumer.max.heartbeat.interval.ms': int(15_000, 1),
  'group.consumer.session.timeout.ms': int(10_000, 1),
  'group.consumer.min.session.timeout.ms': int(500, 1),
  'group.consumer.max.session.timeout.ms': int(60_000, 1),

  'group.share.heartbeat.interval.ms': int(250, 1),
  'group.share.min.heartbeat.interval.ms': int(50, 1),
  'group.share.max.heartbeat.interval.ms': int(15_000, 1),
  'group.share.session.timeout.ms': int(10_000, 1),
  'group.share.min.session.timeout.ms': int(500, 1),
  'group.share.max.session.timeout.ms': int(60_000, 1),
  'group.share.record.lock.duration.ms': int(30_000, 1000),
  'group.share.min.record.lock.duration.ms': int(1000, 1000),
  'group.share.max.record.lock.duration.ms': int(60_000, 1000),
  'group.share.delivery.count.limit': int(5, 2, 10),
  'group.share.partition.max.record.locks': int(2000, 100, 10_000),
};

export type BrokerConfig = Config<keyof typeof DEFINITIONS>;

/**
 * Throws for a property that the engine does not implement. If it were ignored, a test could pass for the wrong reason.
 */
export function createBrokerConfig(properties: ClusterSettings['properties']): BrokerConfig {
  const config = new Config('broker', DEFINITIONS);
  const all = [...properties.values()];
  const names = new Set(all.flatMap((own) => Object.keys(own)));
  names.delete(RACK);

  for (const name of names) {
    if (!Object.hasOwn(DEFINITIONS, name)) {
      const { message } = unknownName('The memory engine would ignore the broker property', name, [
        ...Object.keys(DEFINITIONS),
        RACK,
      ]);
      throw new ConfigError(`${message} If not, remove it, or use engine: 'apache'.`);
    }

    if (all.some((own) => own[name] !== all[0]![name])) {
      throw new ConfigError(
        `The memory engine needs the same ${name} on every broker. Give one value, or use engine: 'apache'.`,
      );
    }
  }

  try {
    config.overrides = config.validate([...names].map((name) => [name, String(all[0]![name])]));
    return config;
  } catch (error) {
    throw error instanceof ApiError ? new ConfigError(`brokerProperties is wrong. ${error.message}`) : error;
  }
}
