import type { BrokerConfig } from './broker-config.js';
import { choice, Config, type ConfigDefinition, flag, int, matching } from './config.js';

const OFFSET_RESET = /^(earliest|latest|by_duration:P(?=.)(\d+D)?(T(?=.)(\d+H)?(\d+M)?(\d+(\.\d+)?S)?)?)$/i;

export type GroupConfig = Config<
  | `${'consumer' | 'share'}.${'heartbeat.interval.ms' | 'session.timeout.ms'}`
  | 'share.auto.offset.reset'
  | 'share.delivery.count.limit'
  | 'share.isolation.level'
  | 'share.partition.max.record.locks'
  | 'share.record.lock.duration.ms'
  | 'share.renew.acknowledge.enable'
>;

export function createGroupConfig(broker: BrokerConfig): GroupConfig {
  /** Defines a config whose default, minimum and maximum come from broker properties. */
  const bounded = (type: string, name: string): ConfigDefinition => {
    const read = (prefix: string): number => (broker as Config).number(`group.${type}.${prefix}${name}`);
    return int(read(''), read('min.'), read('max.'));
  };

  return new Config('group', {
    'consumer.heartbeat.interval.ms': bounded('consumer', 'heartbeat.interval.ms'),
    'consumer.session.timeout.ms': bounded('consumer', 'session.timeout.ms'),
    'share.heartbeat.interval.ms': bounded('share', 'heartbeat.interval.ms'),
    'share.session.timeout.ms': bounded('share', 'session.timeout.ms'),
    'share.record.lock.duration.ms': bounded('share', 'record.lock.duration.ms'),
    'share.auto.offset.reset': matching(
      'latest',
      OFFSET_RESET,
      'earliest, latest or by_duration:PnDTnHnMn.nS',
    ),
    'share.isolation.level': choice('read_uncommitted', ['read_committed', 'read_uncommitted']),
    'share.delivery.count.limit': int(broker.number('group.share.delivery.count.limit'), 2, 10),
    'share.partition.max.record.locks': int(
      broker.number('group.share.partition.max.record.locks'),
      100,
      4000,
    ),
    'share.renew.acknowledge.enable': flag(true),
  });
}
