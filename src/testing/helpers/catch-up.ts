import { checkNames, checkTopicNames } from '../../client/admin/checks.js';
import type { GroupDescription } from '../../client/admin/groups.js';
import type { Kafka } from '../../client/kafka.js';
import { labelOf, type TopicPartition } from '../../client/common/topic-partition.js';
import { hasCode, TimeoutError } from '../../support/errors.js';
import { settlesWithin } from '../../support/async.js';
import { checkOptions, rule, unknownName } from '../../support/options.js';
import { describeOpenTransaction, type Extent, extentsOf } from './extents.js';
import { checkClient, listOf, plural, type TimeLeft } from './waiting.js';
import { WAIT_RULES, type WaitOptions, waitUntilClear } from './waiting.js';

/** The options of `waitForCatchUp`. */
export interface CatchUpOptions extends WaitOptions {
  /** The default is each topic that the group's members have, or on which it has an offset. */
  topics?: readonly string[];
}

/** How far a group has got in one partition. */
interface Progress extends TopicPartition {
  readonly offset: bigint | null;
  /** Only a share group has it, since that may have finished records beyond its offset. */
  readonly lag?: bigint | null;
}

/** Offsets at the end of a partition that a group has not finished. */
interface Backlog extends Extent {
  readonly from: bigint;
  readonly description: string;
}

const RULES = {
  ...WAIT_RULES,
  topics: rule('an array of at least one topic', (value) => Array.isArray(value) && value.length > 0),
};

/**
 * Resolves once a consumer group has committed every record of its topics, or a share group has answered for each.
 * Transaction markers and aborted records do not count, and an open transaction has to end first.
 */
export async function waitForCatchUp(
  kafka: Kafka,
  groupId: string,
  options: CatchUpOptions = {},
): Promise<void> {
  checkClient('waitForCatchUp()', kafka);
  checkNames('waitForCatchUp()', 'group id', [groupId]);
  checkOptions('waitForCatchUp()', options, RULES);

  const topics = options.topics && [...new Set(options.topics)];
  if (topics) checkTopicNames('waitForCatchUp()', topics);

  const watch = new GroupWatch(kafka, groupId, topics);
  await waitUntilClear(`group "${groupId}" to catch up`, options, (timeLeft) => watch.findObstacle(timeLeft));
}

class GroupWatch {
  /** By description. A backlog is read only once it stands still, and then only once. */
  private readonly backlogs = new Map<string, 'seen' | 'records' | 'markers'>();

  constructor(
    private readonly kafka: Kafka,
    private readonly groupId: string,
    private readonly topics: readonly string[] | undefined,
  ) {}

  async findObstacle(timeLeft: TimeLeft): Promise<string | undefined> {
    const group = await this.describe(timeLeft);
    if (typeof group === 'string') return group;

    const progress = await this.progressOf(group, timeLeft);
    const known = [...progress, ...group.members.flatMap(({ assignment }) => assignment)];
    const topics = this.topics ?? [...new Set(known.map(({ topic }) => topic))].sort();
    const standing = `It is ${group.state}, with ${plural(group.members.length, 'member')}`;

    if (topics.length === 0) return `${standing}, and has neither partitions nor offsets.`;

    // The ends are read last, so that what the group sends to itself on its way is waited for too.
    const extents = await extentsOf(this.kafka, topics, timeLeft);
    if (typeof extents === 'string') return extents;

    const backlogs = findBacklogs(extents, progress);
    if (!(await this.areOnlyMarkers(backlogs, timeLeft))) {
      return `${standing}, and is behind on:${listOf(backlogs, ({ description }) => description)}`;
    }

    // In a rebalance, members do not show all the topics that they read.
    const isSettled = this.topics || group.state === 'stable' || group.state === 'empty';
    return isSettled ? undefined : `${standing}.`;
  }

  /** Gives a complaint instead if there is no such group. */
  private async describe(timeLeft: TimeLeft): Promise<GroupDescription | string> {
    const { admin } = this.kafka;

    try {
      return (await admin.describeGroups([this.groupId], timeLeft()))[0]!;
    } catch (error) {
      if (!hasCode(error, 'GROUP_ID_NOT_FOUND')) throw error;

      const known = (await admin.listGroups(timeLeft())).map(({ groupId }) => groupId);
      return unknownName(
        'There is no group',
        this.groupId,
        known.filter((id) => id !== this.groupId),
      ).message;
    }
  }

  private async progressOf({ type }: GroupDescription, timeLeft: TimeLeft): Promise<Progress[]> {
    const { admin } = this.kafka;
    if (type !== 'share') return admin.listGroupOffsets(this.groupId, timeLeft());

    const offsets = await admin.listShareGroupOffsets(this.groupId, timeLeft());
    return offsets.map(({ startOffset, ...rest }) => ({ ...rest, offset: startOffset }));
  }

  private async areOnlyMarkers(backlogs: readonly Backlog[], timeLeft: TimeLeft): Promise<boolean> {
    const fresh = backlogs.filter(({ description }) => !this.backlogs.has(description));

    for (const { description } of fresh) this.backlogs.set(description, 'seen');
    if (fresh.length > 0 || backlogs.some(({ stableEnd, end }) => stableEnd < end)) return false;

    for (const backlog of backlogs) {
      if (this.backlogs.get(backlog.description) === 'seen') {
        const content = (await hasRecords(this.kafka, backlog, timeLeft)) ? 'records' : 'markers';
        this.backlogs.set(backlog.description, content);
      }

      if (this.backlogs.get(backlog.description) === 'records') return false;
    }

    return true;
  }
}

function findBacklogs(extents: readonly Extent[], progress: readonly Progress[]): Backlog[] {
  const progressIn = new Map(progress.map((entry) => [labelOf(entry), entry]));

  return extents.flatMap((extent) => {
    const { start, end } = extent;
    const { offset = null, lag: unanswered } = progressIn.get(labelOf(extent)) ?? {};
    const from = offset !== null && offset > start ? offset : start;
    const lag = unanswered ?? end - from;
    if (lag <= 0n) return [];

    const place = offset === null ? 'no offset yet' : `at offset ${offset}`;
    const description = `${labelOf(extent)}: lag ${lag}, ${place}, ends at ${end}`;
    return [{ ...extent, from, description: description + describeOpenTransaction(extent) }];
  });
}

/** No offset tells a record from a marker or an aborted record, so this reads the backlog. */
async function hasRecords(kafka: Kafka, backlog: Backlog, timeLeft: TimeLeft): Promise<boolean> {
  const { topic, partition, from, end } = backlog;
  const consumer = kafka.consumer({
    topicPartitions: [{ topic, partition, offset: from }],
    autoOffsetReset: 'earliest',
    allowAutoCreateTopics: false,
  });

  const isAtEnd = (): boolean =>
    consumer.assignment().length > 0 && (consumer.position(backlog) ?? from) >= end;

  try {
    const first = consumer[Symbol.asyncIterator]().next();

    while (!(await settlesWithin(first, 5))) {
      if (isAtEnd()) return false;
      if (timeLeft().timeoutMs === 1) throw new TimeoutError(`Could not read ${labelOf(backlog)} in time.`);
    }

    await first;
    return true;
  } finally {
    await consumer.close();
  }
}
