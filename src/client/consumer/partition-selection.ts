import { ConfigError } from '../../support/errors.js';
import { anArray, anInteger, aString, checkOptions, describeValue } from '../../support/options.js';
import { either, required, rule, type Rules } from '../../support/options.js';
import { checkTopicName, labelOf, type TopicPartition } from '../common/topic-partition.js';
import { toDestination, type PositionLookup, type StartOffset } from './start-offset.js';

/**
 * @internal On a `'*'` entry, the labels of the partitions that it leaves out because the listener's other members read
 * them.
 */
export const readByOthers = Symbol('readByOthers');

/** An entry of `topicPartitions`: some partitions of one topic, and where to start in them. */
export interface PartitionSelection {
  /** The topic's name. */
  readonly topic: string;
  /** One partition of the topic. */
  readonly partition?: number;
  /**
   * An array of partitions, or numbers and inclusive ranges as in `'0-5, 7'`. The default, `'*'`, means all that no
   * other entry names.
   */
  readonly partitions?: readonly number[] | string;
  /** Where to start. The default is the group's committed offset or, without one, `autoOffsetReset`. */
  readonly offset?: StartOffset;
  /** @internal */
  readonly [readByOthers]?: readonly string[];
}

type Start = bigint | PositionLookup | undefined;

export interface SelectedPartition extends TopicPartition {
  readonly start: Start;
}

/** Far more than a topic can have, but low enough that a mistyped range does not exhaust the memory. */
const MAX_PARTITION = 999_999;

const RULES: Rules<Omit<PartitionSelection, symbol>> = {
  topic: required(aString),
  partition: anInteger(0, MAX_PARTITION),
  partitions: either(anArray, aString),
  offset: rule('a place in a partition', () => true),
};

/** Parses and validates the option `topicPartitions`. */
export class PartitionSelections {
  readonly topics = new Set<string>();

  private readonly named = new Map<string, SelectedPartition>();
  private readonly wildcards = new Map<string, Start>();
  private readonly leftOut = new Set<string>();

  constructor(selections: readonly PartitionSelection[]) {
    if (selections.length === 0) throw new ConfigError('topicPartitions is empty. Name at least one topic.');
    for (const selection of selections) this.add(selection);
  }

  /** Lists the selected partitions. `countOf` returns a topic's known partition count. */
  resolve(countOf: (topic: string) => number): SelectedPartition[] {
    const all = new Map(this.named);

    for (const [topic, start] of this.wildcards) {
      for (let partition = 0; partition < countOf(topic); partition++) {
        const label = labelOf({ topic, partition });
        if (!all.has(label) && !this.leftOut.has(label)) all.set(label, { topic, partition, start });
      }
    }

    return [...all.values()];
  }

  private add(selection: PartitionSelection): void {
    checkOptions('topicPartitions', selection, RULES);

    const { topic, partition: single, offset } = selection;
    const { partitions = single === undefined ? '*' : [single] } = selection;
    const start = offset === undefined ? undefined : toDestination(offset);

    checkTopicName(topic);
    this.topics.add(topic);

    if (single !== undefined && selection.partitions !== undefined) {
      throw new ConfigError(
        `An entry of topicPartitions for ${topic} has both partition and partitions. Keep one.`,
      );
    }

    if (typeof partitions === 'string' && partitions.trim() === '*') {
      if (this.wildcards.has(topic)) throw givenTwice(`'*' for ${topic}`);
      this.wildcards.set(topic, start);
      for (const label of selection[readByOthers] ?? []) this.leftOut.add(label);
      return;
    }

    for (const partition of parsePartitions(partitions)) {
      const label = labelOf({ topic, partition });
      if (this.named.has(label)) throw givenTwice(label);
      this.named.set(label, { topic, partition, start });
    }
  }
}

function parsePartitions(partitions: readonly number[] | string): number[] {
  const terms = (typeof partitions === 'string' ? partitions.split(',') : partitions.map(String)).filter(
    (term) => term.trim(),
  );
  if (terms.length === 0) throw new ConfigError('An entry of topicPartitions names no partition.');

  return terms.flatMap((term) => {
    const [, from, to = from] = /^\s*(\d+)\s*(?:-\s*(\d+)\s*)?$/.exec(term) ?? [];
    const [first, last] = [Number(from), Number(to)];
    if (first <= last && last <= MAX_PARTITION)
      return Array.from({ length: last - first + 1 }, (_, i) => first + i);

    throw new ConfigError(
      `${describeValue(term.trim())} in topicPartitions is not a partition or a range. Write numbers from 0 to ` +
        `${MAX_PARTITION} and rising ranges, as in '0-5, 7, 10-15'.`,
    );
  });
}

function givenTwice(what: string): ConfigError {
  return new ConfigError(`topicPartitions gives ${what} twice. Keep one.`);
}
