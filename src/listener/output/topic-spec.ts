/** What a retry or dead-letter topic takes from its source, so that a record is as safe in one as in the other. */
import type { Admin } from '../../client/admin/admin.js';
import type { ConfigDescription } from '../../client/admin/configs.js';
import type { NewTopic, TopicDescription } from '../../client/admin/topics.js';
import { toTopicPattern } from '../../client/consumer/subscription.js';
import { hasCode, isRetriable } from '../../support/errors.js';

/** How to create a topic that failed records go to. */
export interface TopicSpec {
  /** The topics whose records it takes. */
  readonly sources: readonly string[];
  /** Those that match this are sources too. */
  readonly pattern?: string | RegExp | undefined;
  /** How long its records wait before they are read. */
  readonly delayMs: number;
}

type Configs = ConfigDescription['configs'];

const KAFKA_RETENTION_MS = 7 * 24 * 60 * 60 * 1000;
const UNLIMITED = -1;

/** Room for the headers of a failure, on top of a record that was as large as its topic allows. */
const HEADROOM_BYTES = 64 * 1024;

/** These are copied only where the source overrides them: hosted clusters refuse some, even at their defaults. */
const DURABILITY_CONFIGS = [
  'min.insync.replicas',
  'unclean.leader.election.enable',
  'flush.messages',
  'flush.ms',
];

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
      // Compaction would keep only the last failure of each key, and refuse a record without one.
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

/** Undefined if there is no such topic. */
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

/** Empty if an ACL hides them. */
export async function readConfigs(admin: Admin, name: string, signal: AbortSignal): Promise<Configs> {
  try {
    return (await admin.describeConfigs([{ type: 'topic', name }], { signal }))[0]!.configs;
  } catch (error) {
    if (signal.aborted || isRetriable(error)) throw error;
    return {};
  }
}

/** How long a topic keeps a record: Infinity if time removes none, and 0 if its configs are hidden. */
export function retentionMsOf(configs: Configs): number {
  const retentionMs = Number(configs['retention.ms']?.value ?? 0);
  const isOnlyCompacted = configs['cleanup.policy']?.value === 'compact';

  return retentionMs === UNLIMITED || isOnlyCompacted ? Infinity : retentionMs;
}

/** Where several sources override a config, the one that asks for the most in-sync replicas decides. */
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
