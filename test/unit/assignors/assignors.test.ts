import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { BUILT_IN_ASSIGNORS, type AssignorContext } from '../../../src/client/group/assignors/index.js';
import { labelOf } from '../../../src/client/common/topic-partition.js';
import { seed } from '../../support/seed.js';
import { anyGroup, group, labelsIn, member, ownersIn, partitionsOf } from './groups.js';

const { range, roundrobin } = BUILT_IN_ASSIGNORS;
const anyMixedGroup = anyGroup({ subscriptions: 'any' });

function spread(counts: number[]): number {
  return Math.max(...counts) - Math.min(...counts);
}

describe.each(Object.entries(BUILT_IN_ASSIGNORS))('%s', (name, assignor) => {
  it('goes by its name', () => {
    expect(assignor.name).toBe(name);
  });

  it('gives every partition to exactly one subscriber, and every member an entry', () => {
    const property = fc.property(anyMixedGroup, (context) => {
      const assignment = assignor.assign(context);

      expect([...assignment.values()].flat().map(labelOf).sort()).toEqual(
        partitionsOf(context).map(labelOf).sort(),
      );
      expect(assignment.size).toBe(context.members.length);

      for (const { memberId, topics } of context.members) {
        expect(assignment.get(memberId)?.filter(({ topic }) => !topics.includes(topic))).toEqual([]);
      }
    });
    fc.assert(property, { seed });
  });

  it('depends on no order, and on no repeat in a subscription', () => {
    const property = fc.property(anyMixedGroup, (context) => {
      const reversed: AssignorContext = {
        members: context.members
          .map((one) => ({ ...one, topics: [...one.topics, ...one.topics].reverse() }))
          .reverse(),
        topics: new Map(
          [...context.topics]
            .map(([topic, partitions]) => [topic, partitions.toReversed()] as const)
            .reverse(),
        ),
      };

      expect(labelsIn(assignor.assign(reversed))).toEqual(labelsIn(assignor.assign(context)));
    });
    fc.assert(property, { seed });
  });

  it('copes with a topic without partitions or subscribers, and with no members', () => {
    expect(labelsIn(assignor.assign(group({ a: 0, b: 2 }, [member('m', ['a'])])))).toEqual({ m: [] });
    expect(assignor.assign(group({ a: 1 }, [])).size).toBe(0);
  });

  it('gives static members the same partitions under new member ids', () => {
    const assignAs = (first: string, second: string) => {
      const members = [
        member(first, ['a'], { groupInstanceId: 'one' }),
        member(second, ['a'], { groupInstanceId: 'two' }),
      ];
      return assignor.assign(group({ a: 3 }, members)).get(first);
    };

    expect(assignAs('z', 'b')).toEqual(assignAs('b', 'z'));
  });
});

it.each(['roundrobin', 'sticky', 'cooperative-sticky'] as const)(
  '%s keeps loads within one of each other when subscriptions are equal',
  (name) => {
    const property = fc.property(anyGroup({ subscriptions: 'equal' }), (context) => {
      const loads = [...BUILT_IN_ASSIGNORS[name].assign(context).values()].map(({ length }) => length);
      expect(spread(loads)).toBeLessThanOrEqual(1);
    });
    fc.assert(property, { seed });
  },
);

it('roundrobin deals across topics, and passes over members that do not subscribe', () => {
  const members = [member('x', ['a', 'b']), member('y', ['a']), member('z', ['a', 'b'])];

  expect(labelsIn(roundrobin.assign(group({ a: 4, b: 3 }, members)))).toEqual({
    x: ['a-0', 'a-3', 'b-1'],
    y: ['a-1'],
    z: ['a-2', 'b-0', 'b-2'],
  });
});

describe('range', () => {
  it('gives runs, and the remainder to the first members', () => {
    const assignment = range.assign(group({ a: 5 }, [member('y', ['a']), member('x', ['a'])]));
    expect(labelsIn(assignment)).toEqual({ x: ['a-0', 'a-1', 'a-2'], y: ['a-3', 'a-4'] });
  });

  it('splits each topic evenly among its subscribers, whatever the racks', () => {
    const property = fc.property(anyMixedGroup, (context) => {
      const assignment = range.assign(context);

      for (const name of context.topics.keys()) {
        const counts = context.members
          .filter(({ topics }) => topics.includes(name))
          .map(({ memberId }) => assignment.get(memberId)!.filter(({ topic }) => topic === name).length);

        expect(spread(counts)).toBeLessThanOrEqual(1);
      }
    });
    fc.assert(property, { seed });
  });

  it('splits topics of one size alike, whatever the racks, so that they can be joined', () => {
    const property = fc.property(anyGroup({ subscriptions: 'equal' }), (context) => {
      const owners = ownersIn(range.assign(context));

      const splits = [...context.topics].map(([topic, partitions]) =>
        partitions.map(({ partition }) => owners.get(labelOf({ topic, partition }))),
      );

      for (const split of splits) expect(split).toEqual(splits.find(({ length }) => length === split.length));
    });
    fc.assert(property, { seed });
  });

  it('gives members the partitions with a replica in their rack', () => {
    const partitions = ['west', 'east', 'west', 'east'].map((rack, partition) => ({
      partition,
      racks: [rack],
    }));
    const members = [member('x', ['a'], { rack: 'east' }), member('y', ['a'], { rack: 'west' })];

    expect(labelsIn(range.assign({ members, topics: new Map([['a', partitions]]) }))).toEqual({
      x: ['a-1', 'a-3'],
      y: ['a-0', 'a-2'],
    });
  });
});
