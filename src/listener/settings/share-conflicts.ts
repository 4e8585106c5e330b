import type { ListenerOptions } from '../options/listener-options.js';

type Options = ListenerOptions<unknown, unknown>;

const NO_POSITION = "the broker keeps a share group's place, so there is nothing to seek or to hand over";
const NO_OWNER = 'the broker shares the partitions among all members';

/** The options that a share listener cannot have, each with the reason for its error message. */
const REASONS: Partial<Record<keyof Options, string>> = {
  topicPattern: 'a share group subscribes to topics by name',
  topicPartitions: NO_OWNER,
  assignors: NO_OWNER,
  groupProtocol: NO_OWNER,
  groupRemoteAssignor: NO_OWNER,
  groupInstanceId: 'a share group has no static members',
  onPartitionsAssigned: NO_POSITION,
  onPartitionsRevoked: NO_POSITION,
  onPartitionsLost: NO_POSITION,
  onDataLoss: NO_POSITION,
  maxCrashes:
    "a share group has no commit metadata for the count, and the broker's delivery limit counts crashes already",
};

export const NO_SEEKING = `A share listener cannot seek: ${NO_POSITION}. Stop the group, and use admin.setShareGroupOffsets().`;

export const NO_PARTIAL_PAUSE = 'A share listener owns no partitions, so it pauses and resumes as a whole.';

/**
 * Returns the reason why these options cannot be combined with `share`, if there is one. Inherited defaults that have
 * no meaning in a share group are ignored.
 */
export function findShareConflict(given: Options, withDefaults: Options): string | undefined {
  const { transactional, retry, ackMode = 'batch', autoOffsetReset } = withDefaults;
  const ordering = given.parallel?.ordering ?? 'none';
  const isSet = (value: unknown): boolean => value !== undefined && value !== Infinity;
  const name = (Object.keys(REASONS) as (keyof Options)[]).find((option) => isSet(given[option]));

  const conflicts: [unknown, string][] = [
    [name, `${name} cannot go with share, since ${name && REASONS[name]}`],
    [ordering !== 'none', `a share group keeps no order, so parallel.ordering cannot be '${ordering}'`],
    [
      given.parallel?.maxAhead,
      'no record of a share group waits for an older one, so it has no use for parallel.maxAhead',
    ],
    [
      given.parallel?.rememberFinished,
      "the broker keeps the state of a share group's records, so it has no use for parallel.rememberFinished",
    ],
    [transactional, 'acknowledgements of a share group cannot be part of a transaction'],
    [retry?.topics, 'a share group retries by releasing a record, so it has no use for retry.topics'],
    [/time|count/i.test(ackMode), `a share group answers each record, so ackMode cannot be '${ackMode}'`],
    [
      autoOffsetReset === 'none',
      "a share group always has a place to start, so autoOffsetReset cannot be 'none'",
    ],
  ];

  return conflicts.find(([isPresent]) => isPresent)?.[1];
}
