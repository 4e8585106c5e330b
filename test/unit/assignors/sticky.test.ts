import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { BUILT_IN_ASSIGNORS } from '../../../src/client/group/assignors/index.js';
import type { Assignor, AssignorContext } from '../../../src/client/group/assignors/index.js';
import { labelOf, type TopicPartition } from '../../../src/client/common/topic-partition.js';
import { anyDamage } from '../../support/messages.js';
import { seed } from '../../support/seed.js';
import {
  anyGroup,
  anyGroupWithHistory,
  countKept,
  group,
  holding,
  labelsIn,
  member,
  ownersIn,
  partitionsOf,
  rejoined,
  unevenness,
  type Assignment,
} from './groups.js';

const { sticky, 'cooperative-sticky': cooperative } = BUILT_IN_ASSIGNORS;
const anyTroubledGroup = anyGroupWithHistory({ subscriptions: 'any' });

function of(topic: string, ...partitions: number[]): TopicPartition[] {
  return partitions.map((partition) => ({ topic, partition }));
}

/** The assignment that a group comes to rest at, which takes a cooperative one two rounds. */
function settle(assignor: Assignor, context: AssignorContext, last: Assignment = new Map()): Assignment {
  const first = assignor.assign(rejoined(assignor, context, last, 1));
  return assignor.cooperative ? assignor.assign(rejoined(assignor, context, first, 2)) : first;
}

/** Goes through every possible set of loads, and finds the most even, and the most that can then stay put. */
function optimum(context: AssignorContext, last: Assignment): { unevenness: number; kept: number } {
  const owners = ownersIn(last);
  const base = 64;
  let keptByLoads = new Map([[0, 0]]);

  for (const partition of partitionsOf(context)) {
    const next = new Map<number, number>();

    context.members.forEach(({ memberId, topics }, index) => {
      if (!topics.includes(partition.topic)) return;
      const stays = owners.get(labelOf(partition)) === memberId ? 1 : 0;

      for (const [loads, kept] of keptByLoads) {
        const grown = loads + base ** index;
        next.set(grown, Math.max(next.get(grown) ?? 0, kept + stays));
      }
    });
    keptByLoads = next;
  }

  return Array.from(keptByLoads, ([loads, kept]) => ({
    unevenness: context.members.reduce(
      (sum, _, index) => sum + (Math.floor(loads / base ** index) % base) ** 2,
      0,
    ),
    kept,
  })).reduce((best, one) => ((one.unevenness - best.unevenness || best.kept - one.kept) < 0 ? one : best));
}

describe.each([sticky, cooperative])('$name', (assignor) => {
  it('gives every partition to exactly one subscriber, whatever members held before', () => {
    const property = fc.property(anyTroubledGroup, ([context, last]) => {
      const assignment = settle(assignor, context, last);
      expect([...assignment.values()].flat().map(labelOf).sort()).toEqual(
        partitionsOf(context).map(labelOf).sort(),
      );

      for (const { memberId, topics } of context.members) {
        expect(assignment.get(memberId)?.filter(({ topic }) => !topics.includes(topic))).toEqual([]);
      }
    });
    fc.assert(property, { seed });
  });

  it('is as even as subscriptions allow, and then moves as little as possible', () => {
    const anySmallGroup = anyGroupWithHistory({ subscriptions: 'any', maxMembers: 5, maxPartitions: 5 });

    const property = fc.property(anySmallGroup, ([context, last]) => {
      const assignment = settle(assignor, context, last);
      expect({ unevenness: unevenness(assignment), kept: countKept(last, assignment) }).toEqual(
        optimum(context, last),
      );
    });
    fc.assert(property, { seed, numRuns: 300 });
  });

  it('moves nothing when nothing has changed', () => {
    const property = fc.property(anyTroubledGroup, ([context, last]) => {
      const settled = settle(assignor, context, last);
      expect(labelsIn(assignor.assign(rejoined(assignor, context, settled, 3)))).toEqual(labelsIn(settled));
    });
    fc.assert(property, { seed });
  });

  it('moves only the partitions of a member that leaves, and only to a member that joins', () => {
    const property = fc.property(anyGroup({ subscriptions: 'equal' }), (context) => {
      const before = settle(assignor, context);
      const total = partitionsOf(context).length;
      const [first, ...others] = context.members;

      const shrunk = settle(assignor, { ...context, members: others }, before);
      expect(countKept(before, shrunk)).toBe(total - before.get(first!.memberId)!.length);

      const members = [...context.members, member('new', first!.topics)];
      const grown = settle(assignor, { ...context, members }, before);
      expect(grown.get('new')).toHaveLength(Math.floor(total / members.length));
      expect(countKept(before, grown)).toBe(total - grown.get('new')!.length);
    });
    fc.assert(property, { seed });
  });

  it('passes partitions along a chain of members to even out its ends', () => {
    const members = [member('x', ['a']), member('y', ['a', 'b']), member('z', ['b'])];
    const last = new Map([
      ['x', of('a', 0, 1, 2)],
      ['y', of('b', 0, 1)],
      ['z', of('b', 2)],
    ]);

    const assignment = settle(assignor, group({ a: 3, b: 3 }, members), last);
    expect([...assignment.values()].map(({ length }) => length)).toEqual([2, 2, 2]);
  });

  it('spreads each topic over the members', () => {
    const topics = ['a', 'b'];
    const before = settle(assignor, group({ a: 6, b: 6 }, [member('x', topics), member('y', topics)]));
    const after = settle(
      assignor,
      group(
        { a: 6, b: 6 },
        ['x', 'y', 'z'].map((id) => member(id, topics)),
      ),
      before,
    );

    const topicsHeld = (assignment: Assignment) =>
      [...assignment.values()].map((partitions) => partitions.map(({ topic }) => topic).join(''));

    expect(topicsHeld(before)).toEqual(['aaabbb', 'aaabbb']);
    expect(topicsHeld(after)).toEqual(['aabb', 'aabb', 'aabb']);
  });

  it('disregards claims that a later generation has overtaken', () => {
    const property = fc.property(anyGroup({ subscriptions: 'any' }), fc.nat(), (context, pick) => {
      const settled = settle(assignor, context);
      const { members } = rejoined(assignor, context, settled, 5);

      // One member slept through the last rebalance, and believes that it has everything.
      const sleeper = members[pick % members.length];
      const woken = members.map((one) =>
        one === sleeper ? holding(assignor, one, partitionsOf(context), 4) : one,
      );

      expect(labelsIn(assignor.assign({ ...context, members: woken }))).toEqual(labelsIn(settled));
    });
    fc.assert(property, { seed });
  });

  it('survives user data that cannot be read', () => {
    const intact = sticky.userData!({ partitions: of('a', 0, 1, 2), generation: 3 })!;

    const property = fc.property(anyDamage, fc.nat(intact.length), (damage, length) => {
      const members = [
        member('x', ['a'], { userData: damage(intact) }),
        member('y', ['a'], { userData: intact.subarray(0, length) }),
      ];
      expect(
        Object.values(labelsIn(assignor.assign(group({ a: 4 }, members)))).map((labels) => labels.length),
      ).toEqual([2, 2]);
    });
    fc.assert(property, { seed });
  });
});

describe('sticky', () => {
  it('gives a partition that two members claim alike to one of them', () => {
    const members = [
      holding(sticky, member('x', ['a']), of('a', 0, 1), 2),
      holding(sticky, member('y', ['a']), of('a', 1, 2, 3), 2),
    ];
    expect(labelsIn(sticky.assign(group({ a: 4 }, members)))).toEqual({
      x: ['a-0', 'a-1'],
      y: ['a-2', 'a-3'],
    });
  });

  it('reads the old user data, which has no generation', () => {
    const userData = Buffer.from('00000001 0001 61 00000001 00000001'.replaceAll(' ', ''), 'hex');
    const members = [member('x', ['a'], { userData }), member('y', ['a'])];

    expect(labelsIn(sticky.assign(group({ a: 2 }, members)))).toEqual({ x: ['a-1'], y: ['a-0'] });
  });
});

describe('cooperative-sticky', () => {
  it('gives nobody what another member still holds, and takes nothing back in the second round', () => {
    const property = fc.property(anyTroubledGroup, ([context, last]) => {
      const first = cooperative.assign(rejoined(cooperative, context, last, 1));
      const second = cooperative.assign(rejoined(cooperative, context, first, 2));
      const [held, early, final] = [ownersIn(last), ownersIn(first), ownersIn(second)];

      expect([...early].filter(([label, id]) => (held.get(label) ?? id) !== id)).toEqual([]);
      expect(countKept(first, second)).toBe(early.size);

      // Only a partition that does change hands may stand idle between the rounds.
      const idle = [...final].filter(([label]) => !early.has(label));
      expect(idle.filter(([label, id]) => (held.get(label) ?? id) === id)).toEqual([]);
    });
    fc.assert(property, { seed, numRuns: 300 });
  });

  it('withholds a partition that two members claim alike until both have let go', () => {
    const members = [member('x', ['a']), member('y', ['a'])];
    const last = new Map([
      ['x', of('a', 0, 1)],
      ['y', of('a', 1, 2, 3)],
    ]);
    const context = group({ a: 4 }, members);

    expect(labelsIn(cooperative.assign(rejoined(cooperative, context, last)))).toEqual({
      x: ['a-0'],
      y: ['a-2', 'a-3'],
    });
    expect(labelsIn(settle(cooperative, context, last))).toEqual({ x: ['a-0', 'a-1'], y: ['a-2', 'a-3'] });
  });

  it.each([
    ['a bare number', cooperative],
    ['the eager form', sticky],
  ])('takes the generation from user data with %s when the subscription lacks it', (_, sender) => {
    const claimant = (id: string, generation: number) =>
      member(id, ['a'], {
        ownedPartitions: of('a', 0),
        userData: sender.userData!({ partitions: of('a', 0), generation }),
      });

    expect(labelsIn(cooperative.assign(group({ a: 1 }, [claimant('x', 6), claimant('y', 7)])))).toEqual({
      x: [],
      y: ['a-0'],
    });
  });

  it("believes the subscription's generation over that in user data", () => {
    const claimant = (id: string, generation: number, inUserData: number) => ({
      ...holding(cooperative, member(id, ['a']), of('a', 0), inUserData),
      generation,
    });

    expect(labelsIn(cooperative.assign(group({ a: 1 }, [claimant('x', 6, 9), claimant('y', 7, 1)])))).toEqual(
      { x: [], y: ['a-0'] },
    );
  });
});
