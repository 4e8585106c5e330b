import { randomBytes } from 'node:crypto';
import { ZERO_UUID } from '../../../protocol/schema/index.js';
import type { Condition } from '../../../support/async.js';
import type { Broker } from '../broker.js';
import type { BrokerConfig } from '../config/broker-config.js';
import { createTopicConfig, type TopicConfig } from '../config/topic-config.js';
import { refuse } from '../refusal.js';
import { Partition } from './partition.js';

/** As in Kafka, whose controller writes no more in one go. */
const MAX_NEW_PARTITIONS = 10_000;

export interface Topic {
  readonly name: string;
  /** A topic that is deleted and created again has a new id, and is a new object. */
  readonly id: string;
  readonly config: TopicConfig;
  readonly partitions: Partition[];
}

/** Requests name a topic up to some version, and give its id after that. */
export interface TopicReference {
  name?: string | null;
  topicId?: string;
}

export interface NewTopic {
  name: string;
  /** The node ids of each partition's replicas. */
  assignment: readonly (readonly number[])[];
  configs?: Iterable<readonly [name: string, value: string | null]>;
}

export class Topics {
  private readonly byName = new Map<string, Topic>();
  private readonly byId = new Map<string, Topic>();
  private nextLeader = 0;

  constructor(
    private readonly brokers: readonly Broker[],
    private readonly config: BrokerConfig,
    private readonly changes: Condition,
  ) {}

  [Symbol.iterator](): Iterator<Topic> {
    return this.byName.values();
  }

  find({ name, topicId = ZERO_UUID }: TopicReference): Topic | undefined {
    return topicId === ZERO_UUID ? this.byName.get(name ?? '') : this.byId.get(topicId);
  }

  get(reference: TopicReference): Topic {
    const isById = (reference.topicId ?? ZERO_UUID) !== ZERO_UUID;
    return this.find(reference) ?? refuse(isById ? 'UNKNOWN_TOPIC_ID' : 'UNKNOWN_TOPIC_OR_PARTITION');
  }

  partition(reference: TopicReference, index: number): Partition {
    return this.get(reference).partitions[index] ?? refuse('UNKNOWN_TOPIC_OR_PARTITION');
  }

  create({ name, assignment, configs = [] }: NewTopic, { validateOnly = false } = {}): Topic {
    this.checkFree(name);

    const topic = { name, id: newTopicId(), config: createTopicConfig(this.config), partitions: [] };
    topic.config.overrides = topic.config.check(configs);
    this.grow(topic, assignment);

    if (!validateOnly) {
      this.byName.set(name, topic);
      this.byId.set(topic.id, topic);
    }
    return topic;
  }

  grow(topic: Topic, assignment: NewTopic['assignment'], { validateOnly = false } = {}): void {
    const size = topic.partitions[0]?.replicas.length ?? assignment[0]?.length ?? 0;
    const added = assignment.map((nodeIds) => this.toReplicas(nodeIds, size));
    if (validateOnly) return;

    for (const replicas of added) {
      topic.partitions.push(new Partition(topic, topic.partitions.length, replicas, this.changes));
    }
  }

  delete(topic: Topic): void {
    this.byName.delete(topic.name);
    this.byId.delete(topic.id);
    this.changes.notifyAll();
  }

  /** Spreads new partitions over the brokers in turn. Either number may be -1 for the broker's default. */
  spread(partitions: number, replicationFactor: number): number[][] {
    const count = partitions === -1 ? this.config.number('num.partitions') : partitions;
    const size =
      replicationFactor === -1 ? this.config.number('default.replication.factor') : replicationFactor;
    const alive = this.brokers.filter(({ isAlive }) => isAlive);

    // Kafka places replicas on brokers that are down too, though never the leader.
    const others = (leader: Broker): Broker[] =>
      this.brokers.map((_, step) => this.brokers[(leader.nodeId - 1 + step) % this.brokers.length]!);

    if (count < 1) refuse('INVALID_PARTITIONS', 'The number of partitions must be at least 1.');
    if (count > MAX_NEW_PARTITIONS) {
      refuse('POLICY_VIOLATION', `At most ${MAX_NEW_PARTITIONS} partitions can be created at once.`);
    }
    if (size < 1 || size > this.brokers.length) {
      refuse(
        'INVALID_REPLICATION_FACTOR',
        `A replication factor of ${size} cannot be reached, because only ${this.brokers.length} broker(s) are registered.`,
      );
    }

    return Array.from({ length: count }, () =>
      others(alive[this.nextLeader++ % alive.length] ?? this.brokers[0]!)
        .slice(0, size)
        .map(({ nodeId }) => nodeId),
    );
  }

  checkSpelling(name: string): void {
    if (!/^(?!\.\.?$)[\w.-]{1,249}$/.test(name)) {
      refuse(
        'INVALID_TOPIC_EXCEPTION',
        `Topic name '${name}' is invalid: it takes 1 to 249 ASCII letters, digits, '.', '_' and '-'.`,
      );
    }
  }

  checkFree(name: string): void {
    this.checkSpelling(name);
    if (this.byName.has(name)) refuse('TOPIC_ALREADY_EXISTS', `Topic '${name}' already exists.`);

    // Kafka's metrics cannot tell these two characters apart.
    const flat = name.replaceAll('.', '_');
    const twin = flat.includes('_') && [...this].find((other) => other.name.replaceAll('.', '_') === flat);
    if (twin) refuse('INVALID_TOPIC_EXCEPTION', `Topic '${name}' collides with existing topic: ${twin.name}`);
  }

  private toReplicas(nodeIds: readonly number[], size: number): Broker[] {
    const replicas = [...new Set(nodeIds)].flatMap((nodeId) => this.brokers[nodeId - 1] ?? []);
    if (size > 0 && replicas.length === size && nodeIds.length === size) return replicas;

    return refuse(
      'INVALID_REPLICA_ASSIGNMENT',
      `[${nodeIds.join(', ')}] does not name ${size} different broker(s) of this cluster.`,
    );
  }
}

function newTopicId(): string {
  return randomBytes(16).toString('base64url');
}
