import type { NewTopic } from '../../client/admin/topics.js';
import type { Kafka } from '../../client/kafka.js';
import { checkTopicName } from '../../client/common/topic-partition.js';
import { hasCode, KafkaError, messageOf } from '../../support/errors.js';
import type { OutputRecord } from './output.js';
import {
  describeTopic,
  planTopic,
  readConfigs,
  retentionMsOf,
  toRetention,
  type TopicSpec,
} from './topic-spec.js';

/** Bounds the cache. Requesters choose their reply topics, so there may be any number. */
const MAX_CACHED_TOPICS = 10_000;

/** Looks up the topics that a listener writes to, and creates its retry and dead-letter topics. */
export class OutputTopics {
  private readonly partitionCounts = new Map<string, number>();
  /** Topics that were created before any of their source topics existed, and so could not copy a source's configs. */
  private readonly createdBeforeSource = new Set<string>();
  /** The retry topics whose retention has been checked, or is being checked. */
  private readonly retentionChecks = new Map<string, Promise<void>>();
  private readonly lookups = new Map<string, Promise<number>>();

  constructor(
    private readonly kafka: Kafka,
    private readonly signal: AbortSignal,
  ) {}

  /**
   * Returns the partition to write to. For a reply, it throws if the requested partition does not exist. A forwarded
   * record keeps its partition number if the topic has it; otherwise the result is undefined, and the producer chooses.
   */
  async partitionFor(record: OutputRecord): Promise<number | undefined> {
    const { kind, topic, partition, topicSpec, longestWaitMs } = record;
    const isReply = kind === 'reply' || kind === 'error-reply';
    if (isReply && topic === '') throw new KafkaError('NO_REPLY_TOPIC', 'it names no reply topic.');

    if (topicSpec && this.createdBeforeSource.delete(topic)) await this.copySourceConfigs(topic, topicSpec);

    const known = this.partitionCounts.get(topic) ?? 0;
    const count = known > (isReply ? (partition ?? 0) : 0) ? known : await this.lookUp(topic, topicSpec);
    if (longestWaitMs && count > 0) await this.checkRetentionOnce(topic, topicSpec, longestWaitMs);

    const exists = (partition ?? 0) >= 0 && (partition ?? 0) < count;

    if (exists || !isReply) return exists ? partition : undefined;

    const reason = count === 0 ? `${topic} does not exist.` : `${topic} has no partition ${partition}.`;
    throw new KafkaError('NO_REPLY_TOPIC', reason);
  }

  /** Drops the cached partition count, so that the next use of the topic looks it up again. */
  invalidate(topic: string): void {
    this.partitionCounts.delete(topic);
  }

  /**
   * Returns the topic's partition count from the cluster. A missing topic is created if there is a `topicSpec`, and
   * otherwise counts as 0.
   */
  lookUp(topic: string, topicSpec: TopicSpec | undefined): Promise<number> {
    let lookup = this.lookups.get(topic);

    if (!lookup) {
      lookup = this.describeOrCreate(topic, topicSpec).finally(() => this.lookups.delete(topic));
      this.lookups.set(topic, lookup);
    }

    return lookup;
  }

  /**
   * Creates a retry or dead-letter topic before its first use, and checks that its retention exceeds `delayMs`, the
   * time that records wait in it.
   */
  async prepare(topic: string, topicSpec: TopicSpec | undefined, delayMs: number): Promise<void> {
    if (!topicSpec && delayMs === 0) return;

    const count = await this.lookUp(topic, topicSpec);
    if (count > 0 && delayMs > 0) await this.checkRetentionOnce(topic, topicSpec, delayMs);
  }

  /** A check that fails is repeated by the next caller. */
  private checkRetentionOnce(
    topic: string,
    topicSpec: TopicSpec | undefined,
    delayMs: number,
  ): Promise<void> {
    let check = this.retentionChecks.get(topic);

    if (!check) {
      if (this.retentionChecks.size >= MAX_CACHED_TOPICS) this.retentionChecks.clear();
      this.retentionChecks.set(topic, (check = this.checkRetention(topic, topicSpec, delayMs)));
      check.catch(() => this.retentionChecks.delete(topic));
    }

    return check;
  }

  private async checkRetention(
    topic: string,
    topicSpec: TopicSpec | undefined,
    delayMs: number,
  ): Promise<void> {
    const { admin, cluster } = this.kafka;
    const { signal } = this;

    // A topic that was created for a shorter delay, or by someone else, may delete records that are still waiting.
    const retentionMs = retentionMsOf(await readConfigs(admin, topic, signal));
    if (retentionMs === 0 || retentionMs > delayMs) return;

    const facts = `${topic} keeps records for ${retentionMs} ms, but they have to wait in it for ${delayMs} ms.`;
    const fail = (cause?: unknown): never => {
      throw new KafkaError('RETENTION_TOO_SHORT', `${facts} Raise its retention.ms, or lower the delay.`, {
        cause,
      });
    };

    if (!topicSpec) fail();

    const set = { 'retention.ms': toRetention(retentionMs + delayMs) };
    await admin.alterConfigs([{ type: 'topic', name: topic, set }], { signal }).catch(fail);
    cluster.log.warn(`${facts} Its retention.ms is now ${set['retention.ms']}.`);
  }

  private async describeOrCreate(name: string, topicSpec: TopicSpec | undefined): Promise<number> {
    const { admin } = this.kafka;
    checkTopicName(name);

    const existing = await describeTopic(admin, name, this.signal);
    const plan = !existing && topicSpec && (await planTopic(admin, name, topicSpec, this.signal));
    const count = plan ? await this.create(plan) : (existing?.partitions.length ?? 0);

    if (plan && plan.partitions === undefined) this.createdBeforeSource.add(name);
    if (this.partitionCounts.size >= MAX_CACHED_TOPICS) this.partitionCounts.clear();
    this.partitionCounts.set(name, count);
    return count;
  }

  /** Sets the configs that the topic would have been created with if its source had existed. */
  private async copySourceConfigs(name: string, topicSpec: TopicSpec): Promise<void> {
    const { admin, cluster } = this.kafka;
    const { signal } = this;

    try {
      const { configs } = await planTopic(admin, name, topicSpec, signal);
      await admin.alterConfigs([{ type: 'topic', name, set: configs }], { signal });
    } catch (error) {
      cluster.log.warn(
        `${name} was created before its source, and could not be given its configs. ${messageOf(error)}`,
      );
    }
  }

  /**
   * Creates the topic. If the cluster rejects a config, retries without the one that the error names, or otherwise
   * without the last one.
   */
  private async create(topic: NewTopic): Promise<number> {
    const { admin, cluster } = this.kafka;

    try {
      const [created] = await admin.createTopics([topic], { ifNotExists: true, signal: this.signal });
      return created!.partitions.length;
    } catch (error) {
      const names = Object.keys(topic.configs ?? {});
      const rejected = names.find((name) => messageOf(error).includes(name)) ?? names.at(-1);
      if (rejected === undefined || !hasCode(error, 'POLICY_VIOLATION', 'INVALID_CONFIG')) throw error;

      const { [rejected]: value, ...configs } = topic.configs!;
      cluster.log.warn(`${topic.name} is created without ${rejected}=${value}. ${messageOf(error)}`);
      return this.create({ ...topic, configs });
    }
  }
}
