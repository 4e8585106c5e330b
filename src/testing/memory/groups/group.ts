import type { Timers } from '../common/timers.js';
import type { BrokerConfig } from '../config/broker-config.js';
import type { GroupConfig } from '../config/group-config.js';
import type { TopicRegistry } from '../log/topic-registry.js';

/** What classic, consumer and share groups have in common. */
export interface Group {
  readonly id: string;
  /** As ListGroups spells it. */
  readonly type: 'classic' | 'consumer' | 'share';
  readonly protocolType: string;
  /** As Kafka spells it, such as `Stable` or `Empty`. */
  readonly state: string;
  readonly isEmpty: boolean;
}

/** The parts of the cluster that groups use. */
export interface GroupEnvironment {
  readonly config: BrokerConfig;
  readonly timers: Timers;
  readonly topics: TopicRegistry;
  groupConfig(groupId: string): GroupConfig;
}
