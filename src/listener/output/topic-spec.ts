/**
 * Derives the settings of a retry or dead-letter topic from its source topics, so that records are as durable in it as
 * in the source.
 */
import type { Admin } from '../../client/admin/admin.js';
import type { ConfigDescription } from '../../client/admin/configs.js';
import type { NewTopic, TopicDescription } from '../../client/admin/topics.js';
import { toTopicPattern } from '../../client/consumer/subscription.js';
import { hasCode, isRetriable } from '../../support/errors.js';

/** Describes a retry or dead-letter topic, so that it can be created if it is missing. */
export interface TopicSpec {
  /** The topics whose failed records it receives. */
  readonly sources: readonly string[];
  /** Topics that match this pattern are sources too. */
  readonly pattern?: string | RegExp | undefined;
  /** How long its records wait before they are read. */
  readonly delayMs: number;
}

type Configs = ConfigDescription['configs'];

const KAFKA_RETENTION_MS = 7 * 24 * 60 * 60 * 1000;
const UNLIMITED = -1;

/** Room for the failure headers, on top of a record that was already as large as its topic allows. */
const HEADROOM_BYTES = 64 * 1024;

/**
 * These configs are copied only if the source topic overrides them, because hosted clusters reject some of them even at
 * their default values.
 */
const DURABILITY_CONFIGS = [
  'min.insync.replicas',
  'unclean.leader.election.enable',
  'flush.messages',
  'flush.ms',
];

/**
 * Returns the topic to create. It gets the largest partition count, replication factor, retention and message size
 * among its sources.
 */
export async function planTopic(
  admin: Admin,
  name: string,
  { sources, pattern, delayMs }: TopicSpec,
  signal: AbortSignal,
): Promise<NewTopic & { readonly configs: Record<string, string | number> }> {
  const matching = pattern === undefined ? [] : await topicsMatching(admin, toTopicPattern(pattern), signal);
  const found = await Promise.all(
    [...new Set([...sources, ...matching])].map((source) => describeTopic(admin, source, signal)),
  );
  const topics = found.filter((topic) => topic !== undefined);
  const configs = await Promise.all(topics.map((topic) => readConfigs(admin, topic.name, signal)));
  const sizeLimit = largest(configs.map((own) => Number(own['max.message.bytes']?.value)));

  return {
    name,
    partitions: largest(topics.map(({ partitions }) => partitions.length)),
    replicationFactor: largest(topics.map(({ partitions }) => partitions[0]?.replicas.length ?? 0)),
    configs: {
      ...durabilityConfigsOf(configs),
      // Compaction would keep only the last failure for each key, and would reject records without a key.
      'cleanup.policy': 'delete',
      'retention.ms': toRetention(Math.max(KAFKA_RETENTION_MS, ...configs.map(retentionMsOf)) + delayMs),
      'retention.bytes': UNLIMITED,
      ...(sizeLimit && { 'max.message.bytes': Math.min(sizeLimit + HEADROOM_BYTES, 0x7fffffff) }),
    },
  };
}

async function topicsMatching(admin: Admin, pattern: RegExp, signal: AbortSignal): Promise<string[]> {
  return (await admin.listTopics({ signal })).filter((name) => pattern.test(name));
}

/** Returns undefined if the topic does not exist. */
export async function describeTopic(
  admin: Admin,
  name: string,
  signal: AbortSignal,
): Promise<TopicDescription | undefined> {
  try {
    return (await admin.describeTopics([name], { signal }))[0];
  } catch (error) {
    if (hasCode(error, 'UNKNOWN_TOPIC_OR_PARTITION')) return undefined;
    throw error;
  }
}

/** Returns the topic's configs, or an empty object if they cannot be read, for example because of an ACL. */
export async function readConfigs(admin: Admin, name: string, signal: AbortSignal): Promise<Configs> {
  try {
    return (await admin.describeConfigs([{ type: 'topic', name }], { signal }))[0]!.configs;
  } catch (error) {
    if (signal.aborted || isRetriable(error)) throw error;
    return {};
  }
}

/**
 * Returns how long a topic keeps records: Infinity without time-based deletion, and 0 if its configs could not be read.
 */
export function retentionMsOf(configs: Configs): number {
  const retentionMs = Number(configs['retention.ms']?.value ?? 0);
  const isOnlyCompacted = configs['cleanup.policy']?.value === 'compact';

  return retentionMs === UNLIMITED || isOnlyCompacted ? Infinity : retentionMs;
}

/** Copies the overrides of the source with the highest `min.insync.replicas`. */
function durabilityConfigsOf(sources: readonly Configs[]): Record<string, string> {
  const replicasOf = (configs: Configs): number => Number(configs['min.insync.replicas']?.value ?? 0);
  const [strictest = {}] = sources.toSorted((a, b) => replicasOf(b) - replicasOf(a));

  return Object.fromEntries(
    DURABILITY_CONFIGS.flatMap((name) =>
      strictest[name]?.source === 'topic' ? [[name, strictest[name].value!]] : [],
    ),
  );
}

function largest(numbers: readonly number[]): number | undefined {
  return Math.max(0, ...numbers.filter(Number.isFinite)) || undefined;
}

export function toRetention(ms: number): number {
  return ms > Number.MAX_SAFE_INTEGER ? UNLIMITED : ms;
}
