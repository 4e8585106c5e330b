import { expect, it, onTestFinished, vi } from 'vitest';
import { KnownTopics } from '../../../src/client/producer/known-topics.js';
import { connect, range } from '../../support/kafka.js';
import { startCluster } from '../error-codes/write-stage.js';

it("a first send counts the partitions of none of the producer's other topics", async () => {
  const [next, ...used] = range(40).map((index) => `t${index}`);
  const { bootstrapServers } = await startCluster({ topics: [next, ...used].map((name) => ({ name })) });
  const producer = connect({ bootstrapServers }).producer();
  await producer.sendAll(used.map((topic) => ({ topic, value: 'v' })));

  const count = vi.spyOn(KnownTopics.prototype, 'countPartitions');
  onTestFinished(() => count.mockRestore());

  await producer.send({ topic: next, value: 'v' });
  expect(new Set(count.mock.calls.map(([{ partitions }]) => partitions.name))).toEqual(new Set([next]));
});
