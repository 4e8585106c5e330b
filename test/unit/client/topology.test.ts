import { expect, it } from 'vitest';
import { Topology } from '../../../src/client/cluster/topology.js';

const TARGET = { topic: 't', partition: 0 };
const brokers = [1, 2].map((nodeId) => ({ nodeId, host: 'h', port: nodeId, rack: null }));

function answer(leaderId: number, leaderEpoch: number, { topicId = 'first', indexes = [0] } = {}) {
  const partitions = indexes.map((partitionIndex) => ({
    partitionIndex,
    errorCode: 0,
    leaderId,
    leaderEpoch,
  }));
  return { clusterId: 'c', brokers, topics: [{ name: 't', topicId, errorCode: 0, partitions }] };
}

function after(...answers) {
  const topology = new Topology();
  for (const response of answers) topology.update(response, 12);
  return topology;
}

it('ignores a leader of an older epoch', () => {
  expect(after(answer(2, 5), answer(1, 4)).partition(TARGET)).toMatchObject({ leader: 2 });
});

it('takes an older epoch from a topic that was made again', () => {
  expect(after(answer(2, 5), answer(1, 0, { topicId: 'second' })).partition(TARGET)).toMatchObject({
    leader: 1,
  });
});

it('waits for a topic of which some partitions are missing', () => {
  expect(after(answer(1, 0, { indexes: [0, 2] })).partition(TARGET)).toBeUndefined();
});

it('takes only a newer hint, and learns the address that comes with it', () => {
  const topology = after(answer(1, 5));
  const third = { nodeId: 3, host: 'h', port: 3, rack: null };

  expect(topology.applyLeaderHint(TARGET, { leaderId: 2, leaderEpoch: 5 }, [])).toBe(false);
  expect(topology.applyLeaderHint(TARGET, { leaderId: 3, leaderEpoch: 6 }, [third])).toBe(true);
  expect([topology.partition(TARGET)!.leader, topology.brokers.get(3)]).toEqual([3, third]);
});
