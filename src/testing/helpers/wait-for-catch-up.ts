import { checkNames, checkTopicNames } from '../../client/admin/checks.js';
import type { GroupDescription } from '../../client/admin/groups.js';
import type { Kafka } from '../../client/kafka.js';
import { labelOf, type TopicPartition } from '../../client/common/topic-partition.js';
import { hasCode, TimeoutError } from '../../support/errors.js';
import { settlesWithin } from '../../support/async.js';
import { checkOptions, rule, unknownName } from '../../support/options.js';
import { describeOpenTransaction, type LogOffsets, findLogOffsets } from './log-offsets.js';
import { checkClient, formatList, plural, type TimeLeft } from './polling.js';
import { WAIT_RULES, type WaitOptions, pollUntilMet } from './polling.js';

/** The options of `waitForCatchUp`. */
export interface CatchUpOptions extends WaitOptions {
  /**
   * The topics to wait for. The default is every topic that is assigned to a member or in which the group has an
   * offset.
   */
  topics?: readonly string[];
}

/** A group's committed offset in one partition, or a share group's start offset. */
interface GroupPosition extends TopicPartition {
  readonly offset: bigint | null;
  /** Set only for a share group, which may have acknowledged records beyond its start offset. */
  readonly lag?: bigint | null;
}

/** The offsets at the end of a partition that a group has not yet committed or acknowledged. */
interface LaggingRange extends LogOffsets {
  readonly from: bigint;
  readonly description: string;
}

const RULES = {
  ...WAIT_RULES,
  topics: rule('an array of at least one topic', (value) => Array.isArray(value) && value.length > 0),
};

/**
 * Waits until a consumer group has committed every record of its topics, or a share group has acknowledged every
 * record. Transaction markers and aborted records do not count. If a transaction is open, it waits for that to end.
 *
 * @example
 * ```ts
 * await producer.send({ topic: 'orders', value: 'order-1' });
 * await waitForCatchUp(kafka, 'billing', { topics: ['orders'] });
 * ```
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

  const check = new GroupLagCheck(kafka, groupId, topics);
  await pollUntilMet(`group "${groupId}" to catch up`, options, (timeLeft) =>
    check.findUnmetCondition(timeLeft),
  );
}

/** Checks, for one call of `waitForCatchUp`, whether the group has caught up. */
class GroupLagCheck {
  /**
   * What each lagging range contains, by its description. A range is read only after two checks have found it
   * unchanged, and then only once.
   */
  private readonly ranges = new Map<string, 'seen' | 'records' | 'markers'>();

  constructor(
    private readonly kafka: Kafka,
    private readonly groupId: string,
    private readonly topics: readonly string[] | undefined,
  ) {}

  /** Returns why the group has not caught up, or undefined if it has. */
  async findUnmetCondition(timeLeft: TimeLeft): Promise<string | undefined> {
    const group = await this.describeGroup(timeLeft);
    if (typeof group === 'string') return group;

    const positions = await this.listPositions(group, timeLeft);
    const known = [...positions, ...group.members.flatMap(({ assignment }) => assignment)];
    const topics = this.topics ?? [...new Set(known.map(({ topic }) => topic))].sort();
    const groupStatus = `It is ${group.state}, with ${plural(group.members.length, 'member')}`;

    if (topics.length === 0) return `${groupStatus}, and has neither partitions nor offsets.`;

    // The end offsets are read after the group's offsets, so that they include any records that the group sent to its
    // own topics, such as retry topics, before it committed.
    const logOffsets = await findLogOffsets(this.kafka, topics, timeLeft);
    if (typeof logOffsets === 'string') return logOffsets;

    const ranges = findLaggingRanges(logOffsets, positions);
    if (!(await this.areOnlyMarkers(ranges, timeLeft))) {
      return `${groupStatus}, and is behind on:${formatList(ranges, ({ description }) => description)}`;
    }

    // During a rebalance, the members' assignments may not show all the topics that the group reads.
    const isSettled = this.topics || group.state === 'stable' || group.state === 'empty';
    return isSettled ? undefined : `${groupStatus}.`;
  }

  /** Returns a message instead if the group does not exist. */
  private async describeGroup(timeLeft: TimeLeft): Promise<GroupDescription | string> {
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

  private async listPositions({ type }: GroupDescription, timeLeft: TimeLeft): Promise<GroupPosition[]> {
    const { admin } = this.kafka;
    if (type !== 'share') return admin.listGroupOffsets(this.groupId, timeLeft());

    const offsets = await admin.listShareGroupOffsets(this.groupId, timeLeft());
    return offsets.map(({ startOffset, ...rest }) => ({ ...rest, offset: startOffset }));
  }

  /** Whether all the ranges are known to contain only transaction markers and aborted records. */
  private async areOnlyMarkers(ranges: readonly LaggingRange[], timeLeft: TimeLeft): Promise<boolean> {
    const newRanges = ranges.filter(({ description }) => !this.ranges.has(description));

    for (const { description } of newRanges) this.ranges.set(description, 'seen');
    if (
      newRanges.length > 0 ||
      ranges.some(({ lastStableOffset, endOffset }) => lastStableOffset < endOffset)
    ) {
      return false;
    }

    for (const range of ranges) {
      if (this.ranges.get(range.description) === 'seen') {
        const content = (await hasRecords(this.kafka, range, timeLeft)) ? 'records' : 'markers';
        this.ranges.set(range.description, content);
      }

      if (this.ranges.get(range.description) === 'records') return false;
    }

    return true;
  }
}

function findLaggingRanges(
  logOffsets: readonly LogOffsets[],
  positions: readonly GroupPosition[],
): LaggingRange[] {
  const positionByLabel = new Map(positions.map((entry) => [labelOf(entry), entry]));

  return logOffsets.flatMap((offsets) => {
    const { logStartOffset, endOffset } = offsets;
    const { offset = null, lag: reportedLag } = positionByLabel.get(labelOf(offsets)) ?? {};
    const from = offset !== null && offset > logStartOffset ? offset : logStartOffset;
    const lag = reportedLag ?? endOffset - from;
    if (lag <= 0n) return [];

    const positionText = offset === null ? 'no offset yet' : `at offset ${offset}`;
    const description = `${labelOf(offsets)}: lag ${lag}, ${positionText}, ends at ${endOffset}`;
    return [{ ...offsets, from, description: description + describeOpenTransaction(offsets) }];
  });
}

/** Fetches the range, because offsets alone cannot distinguish a record from a marker or an aborted record. */
async function hasRecords(kafka: Kafka, range: LaggingRange, timeLeft: TimeLeft): Promise<boolean> {
  const { topic, partition, from, endOffset } = range;
  const consumer = kafka.consumer({
    topicPartitions: [{ topic, partition, offset: from }],
    autoOffsetReset: 'earliest',
    allowAutoCreateTopics: false,
  });

  const isAtEnd = (): boolean =>
    consumer.assignment().length > 0 && (consumer.position(range) ?? from) >= endOffset;

  try {
    const first = consumer[Symbol.asyncIterator]().next();
    let wasAtEnd = false;

    // The position passes a record just before `next()` resolves with it, so the end counts only one check later.
    while (!(await settlesWithin(first, 5))) {
      if (wasAtEnd) return false;

      wasAtEnd = isAtEnd();
      if (!wasAtEnd && timeLeft().timeoutMs === 1)
        throw new TimeoutError(`Could not read ${labelOf(range)} in time.`);
    }

    await first;
    return true;
  } finally {
    await consumer.close();
  }
}
