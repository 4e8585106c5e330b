/** Decides which group members a listener runs when it starts, and prepares the topics that they need. */
import type { ReadOptions } from '../../client/consumer/options.js';
import {
  PartitionSelections,
  readByOthers,
  type PartitionSelection,
} from '../../client/consumer/partition-selection.js';
import { labelOf } from '../../client/common/topic-partition.js';
import type { Tier } from '../settings/tiers.js';
import type { OutputTopics } from '../output/output-topics.js';
import type { ListenerSettings } from '../settings/listener-settings.js';
import { ChainTopics } from './chain-topics.js';

/** Returns one copy of a tier for each of its members, with that member's client id, instance id and partitions. */
export async function planMembers(
  tiers: readonly Tier[],
  outputTopics: OutputTopics,
  signal: AbortSignal,
): Promise<Tier[]> {
  const { kafka, topics, missingTopicsFatal } = tiers[0]!.settings;

  if (missingTopicsFatal) await kafka.admin.describeTopics(topics);

  await new ChainTopics(tiers[0]!, outputTopics, signal).start();

  const members = tiers.map(async (tier) => {
    const perMember = await readOptionsPerMember(tier.settings);
    return perMember.map((read, index) => ({
      ...tier,
      settings: { ...tier.settings, read: withMemberIds(tier, read, index) },
    }));
  });

  return (await Promise.all(members)).flat();
}

function withMemberIds({ settings, suffix }: Tier, read: ReadOptions, index: number): ReadOptions {
  const { id, kafka, clientIdPrefix, concurrency } = settings;
  const prefix = clientIdPrefix ?? read.clientId ?? `${kafka.cluster.settings.clientId}-${id}`;
  const groupInstanceId =
    read.groupInstanceId && concurrency > 1 ? `${read.groupInstanceId}-${index}` : read.groupInstanceId;

  return { ...read, groupInstanceId, clientId: `${prefix}${suffix}-${index}` };
}

/**
 * Returns the read options of each member. With `topicPartitions` no group assigns the partitions, so they are
 * distributed round-robin here. The first member also reads partitions that are added to a topic later.
 */
async function readOptionsPerMember({ kafka, read, concurrency }: ListenerSettings): Promise<ReadOptions[]> {
  const { topicPartitions } = read;
  if (!topicPartitions || concurrency === 1) return Array.from({ length: concurrency }, () => read);

  const described = await kafka.admin.describeTopics([...new PartitionSelections(topicPartitions).topics]);
  const countOf = (topic: string): number => described.find(({ name }) => name === topic)!.partitions.length;
  const chosen = new Map<string, PartitionSelection>();

  // A selection that lists partitions overrides one for the whole topic, so it is applied last.
  for (const selection of topicPartitions.toSorted(
    (a, b) => Number(listsPartitions(a)) - Number(listsPartitions(b)),
  )) {
    for (const { topic, partition } of new PartitionSelections([selection]).resolve(countOf)) {
      chosen.set(labelOf({ topic, partition }), { topic, partition, offset: selection.offset });
    }
  }

  const addedLater = topicPartitions
    .filter((selection) => !listsPartitions(selection))
    .map((wildcard) => ({ ...wildcard, [readByOthers]: [...chosen.keys()] }));

  return Array.from({ length: Math.min(concurrency, chosen.size) }, (_, member) => ({
    ...read,
    topicPartitions: [
      ...[...chosen.values()].filter((_selection, index) => index % concurrency === member),
      ...(member === 0 ? addedLater : []),
    ],
  }));
}

function listsPartitions(selection: PartitionSelection): boolean {
  return new PartitionSelections([selection]).resolve(() => 0).length > 0;
}
