import { randomBytes } from 'node:crypto';
import { ZERO_UUID } from '../../../protocol/schema/index.js';
import type { Condition } from '../../../support/async.js';
import { throwApiError } from '../common/api-error.js';
import type { BrokerConfig } from '../config/broker-config.js';
import { createTopicConfig, type TopicConfig } from '../config/topic-config.js';
import { Partition, type Replica } from './partition.js';

/** Kafka's controller has the same limit on the records that one operation may write. */
const MAX_NEW_PARTITIONS = 10_000;

export interface Topic {
  readonly name: string;
  /** A topic that is deleted and created again has a new id, and is a new object. */
  readonly id: string;
  readonly config: TopicConfig;
  readonly partitions: Partition[];
}

/** Older request versions identify a topic by its name, and newer ones by its id. */
export interface TopicReference {
  name?: string | null;
  topicId?: string;
}

export interface TopicDefinition {
  name: string;
  /** The node ids of each partition's replicas. */
  assignment: readonly (readonly number[])[];
  configs?: Iterable<readonly [name: string, value: string | null]>;
}

/** The cluster's topics. It creates and deletes them, and places their replicas, as Kafka's controller does. */
export class TopicRegistry {
  private readonly byName = new Map<string, Topic>();
  private readonly byId = new Map<string, Topic>();
  private nextLeader = 0;

  constructor(
    private readonly brokers: readonly Replica[],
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
    return this.find(reference) ?? throwApiError(isById ? 'UNKNOWN_TOPIC_ID' : 'UNKNOWN_TOPIC_OR_PARTITION');
  }

  partition(reference: TopicReference, index: number): Partition {
    return this.get(reference).partitions[index] ?? throwApiError('UNKNOWN_TOPIC_OR_PARTITION');
  }

  create({ name, assignment, configs = [] }: TopicDefinition, { validateOnly = false } = {}): Topic {
    this.validateNewName(name);

    const topic = { name, id: newTopicId(), config: createTopicConfig(this.config), partitions: [] };
    topic.config.overrides = topic.config.validate(configs);
    this.addPartitions(topic, assignment);

    if (!validateOnly) {
      this.byName.set(name, topic);
      this.byId.set(topic.id, topic);
    }
    return topic;
  }

  addPartitions(
    topic: Topic,
    assignment: TopicDefinition['assignment'],
    { validateOnly = false } = {},
  ): void {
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

  /** Returns the replicas of new partitions, placed round-robin. Either argument may be -1 for the broker's default. */
  placeReplicas(partitions: number, replicationFactor: number): number[][] {
    const count = partitions === -1 ? this.config.number('num.partitions') : partitions;
    const size =
      replicationFactor === -1 ? this.config.number('default.replication.factor') : replicationFactor;
    const alive = this.brokers.filter(({ isAlive }) => isAlive);

    // As in Kafka, a broker that is down can get a replica, but is not chosen as the leader.
    const brokersFrom = (leader: Replica): Replica[] =>
      this.brokers.map((_, step) => this.brokers[(leader.nodeId - 1 + step) % this.brokers.length]!);

    if (count < 1) throwApiError('INVALID_PARTITIONS', 'The number of partitions must be at least 1.');
    if (count > MAX_NEW_PARTITIONS) {
      throwApiError('POLICY_VIOLATION', `At most ${MAX_NEW_PARTITIONS} partitions can be created at once.`);
    }
    if (size < 1 || size > this.brokers.length) {
      throwApiError(
        'INVALID_REPLICATION_FACTOR',
        `A replication factor of ${size} cannot be reached, because only ${this.brokers.length} broker(s) are registered.`,
      );
    }

    return Array.from({ length: count }, () =>
      brokersFrom(alive[this.nextLeader++ % alive.length] ?? this.brokers[0]!)
        .slice(0, size)
        .map(({ nodeId }) => nodeId),
    );
  }

  validateName(name: string): void {
    if (!/^(?!\.\.?$)[\w.-]{1,249}$/.test(name)) {
      throwApiError(
        'INVALID_TOPIC_EXCEPTION',
        `Topic name '${name}' is invalid: it takes 1 to 249 ASCII letters, digits, '.', '_' and '-'.`,
      );
    }
  }

  /** Throws if the name is invalid, is taken, or collides with that of another topic. */
  validateNewName(name: string): void {
    this.validateName(name);
    if (this.byName.has(name)) throwApiError('TOPIC_ALREADY_EXISTS', `Topic '${name}' already exists.`);

    // Kafka's metric names do not distinguish '.' from '_'.
    const metricName = name.replaceAll('.', '_');
    const colliding =
      metricName.includes('_') && [...this].find((other) => other.name.replaceAll('.', '_') === metricName);
    if (colliding) {
      throwApiError(
        'INVALID_TOPIC_EXCEPTION',
        `Topic '${name}' collides with existing topic: ${colliding.name}`,
      );
    }
  }

  private toReplicas(nodeIds: readonly number[], size: number): Replica[] {
    const replicas = [...new Set(nodeIds)].flatMap((nodeId) => this.brokers[nodeId - 1] ?? []);
    if (size > 0 && replicas.length === size && nodeIds.length === size) return replicas;

    return throwApiError(
      'INVALID_REPLICA_ASSIGNMENT',
      `[${nodeIds.join(', ')}] does not name ${size} different broker(s) of this cluster.`,
    );
  }
}

function newTopicId(): string {
  return randomBytes(16).toString('base64url');
}
