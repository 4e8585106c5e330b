/** Random consumer groups, and what it takes to carry one from a rebalance to the next. */
import fc from 'fast-check';
import type { Assignor, AssignorContext, GroupMember } from '../../../src/client/group/assignors/index.js';
import { labelOf, type TopicPartition } from '../../../src/client/common/topic-partition.js';

export type Assignment = ReadonlyMap<string, readonly TopicPartition[]>;

/** Their order by code unit differs from their order in any locale. */
const TOPICS = ['a', 'B', 'c-1', 'c.2', 'c_0'];
const IDS = ['m1', 'm10', 'm2', 'M3', 'm-4', 'm_5', 'é6', 'z7'];
const RACKS = ['east', 'west', 'north'];

export function member(
  memberId: string,
  topics: readonly string[],
  rest: Partial<GroupMember> = {},
): GroupMember {
  const fresh = { groupInstanceId: null, rack: null, ownedPartitions: [], generation: -1, userData: null };
  return { memberId, topics, ...fresh, ...rest };
}

/** Topics by their number of partitions, with no racks. */
export function group(sizes: Record<string, number>, members: GroupMember[]): AssignorContext {
  const partitions = (length: number) => Array.from({ length }, (_, partition) => ({ partition, racks: [] }));
  return { members, topics: new Map(Object.entries(sizes).map(([name, size]) => [name, partitions(size)])) };
}

interface Shape {
  subscriptions: 'equal' | 'any';
  maxMembers?: number;
  maxPartitions?: number;
}

/** Some members are static, some have a rack, and some subscribe to a topic that does not exist. */
export function anyGroup({
  subscriptions,
  maxMembers = 8,
  maxPartitions = 12,
}: Shape): fc.Arbitrary<AssignorContext> {
  const anySubscription = fc.shuffledSubarray([...TOPICS, 'missing']);
  const anyTraits = fc.record({
    own: anySubscription,
    shares: subscriptions === 'equal' ? fc.constant(true) : fc.boolean(),
    isStatic: fc.boolean(),
    rack: fc.constantFrom(null, 'far', ...RACKS, ...RACKS),
  });

  // Few sizes, so that topics are often partitioned alike.
  const anySize = fc.oneof(
    fc.integer({ min: 1, max: maxPartitions }),
    fc.constant(Math.ceil(maxPartitions / 2)),
  );
  const anyPartitions = anySize.chain((size) =>
    fc.array(fc.subarray(RACKS), { minLength: size, maxLength: size }),
  );

  const anyParts = fc.record({
    ids: fc.shuffledSubarray(IDS, { minLength: 1, maxLength: maxMembers }),
    traits: fc.tuple(...IDS.map(() => anyTraits)),
    common: fc.shuffledSubarray(TOPICS, { minLength: 1 }),
    replicas: fc.tuple(...TOPICS.map(() => anyPartitions)),
  });

  return fc.noBias(anyParts).map(({ ids, traits, common, replicas }) => {
    const members = ids.map((id, index) => {
      const { own, shares, isStatic, rack } = traits[index]!;
      return member(id, shares ? common : own, { rack, groupInstanceId: isStatic ? `host-${index}` : null });
    });

    const topics = TOPICS.map(
      (name, index) => [name, replicas[index]!.map((racks, partition) => ({ partition, racks }))] as const,
    );
    return {
      members,
      topics: new Map(topics.filter(([name]) => members.some((one) => one.topics.includes(name)))),
    };
  });
}

/** Hands out partitions without regard to fairness or subscriptions, and leaves some with nobody. */
function anyHistory(context: AssignorContext): fc.Arbitrary<Assignment> {
  const partitions = [
    ...partitionsOf(context),
    { topic: 'deleted', partition: 0 },
    { topic: 'a', partition: 99 },
  ];
  const ids = context.members.map(({ memberId }) => memberId);

  return fc
    .shuffledSubarray([...ids, 'departed'], { minLength: 1 })
    .chain((holders) => fc.tuple(...partitions.map(() => fc.noBias(fc.constantFrom(...holders)))))
    .map((owners) => new Map(ids.map((id) => [id, partitions.filter((_, index) => owners[index] === id)])));
}

export function anyGroupWithHistory(shape: Shape): fc.Arbitrary<[AssignorContext, Assignment]> {
  return anyGroup(shape).chain((context) => fc.tuple(fc.constant(context), anyHistory(context)));
}

export function partitionsOf({ topics }: AssignorContext): TopicPartition[] {
  return [...topics].flatMap(([topic, partitions]) =>
    partitions.map(({ partition }) => ({ topic, partition })),
  );
}

/** The member as it joins again after it was given `partitions`. */
export function holding(
  assignor: Assignor,
  one: GroupMember,
  partitions: readonly TopicPartition[],
  generation: number,
): GroupMember {
  const userData = assignor.userData?.({ partitions, generation }) ?? null;
  return { ...one, generation, userData, ownedPartitions: assignor.cooperative ? partitions : [] };
}

export function rejoined(
  assignor: Assignor,
  context: AssignorContext,
  last: Assignment,
  generation = 1,
): AssignorContext {
  const members = context.members.map((one) => {
    const partitions = last.get(one.memberId);
    return partitions ? holding(assignor, one, partitions, generation) : one;
  });

  return { ...context, members };
}

/** Member ids by partition label. */
export function ownersIn(assignment: Assignment): Map<string, string> {
  return new Map([...assignment].flatMap(([id, partitions]) => partitions.map((one) => [labelOf(one), id])));
}

export function labelsIn(assignment: Assignment): Record<string, string[]> {
  return Object.fromEntries([...assignment].map(([id, partitions]) => [id, partitions.map(labelOf).sort()]));
}

/** How many partitions are where they were. */
export function countKept(before: Assignment, after: Assignment): number {
  const owners = ownersIn(after);
  return [...ownersIn(before)].filter(([label, id]) => owners.get(label) === id).length;
}

/** The sum of squared loads, which is the lower the more even they are. */
export function unevenness(assignment: Assignment): number {
  return [...assignment.values()].reduce((sum, { length }) => sum + length * length, 0);
}
