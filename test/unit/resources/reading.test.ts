import { afterEach, describe, expect, it, vi } from 'vitest';
import { Lane } from '../../../src/listener/scheduling/lane.js';
import { RecordBatch } from '../../../src/protocol/records/batch-reader.js';
import { range } from '../../support/kafka.js';
import { application, gate } from '../../support/listeners.js';
import { until } from '../../support/wait.js';
import { KIB, setUp } from './support.js';

const PARTITIONS = 24;
const PER_PARTITION = 8;
const TOTAL = PARTITIONS * PER_PARTITION;

/** A batch is 64 KiB decompressed, so two of them fill this. */
const READING = { groupId: 'g', topics: 'a', autoOffsetReset: 'earliest', maxPrefetchBytes: 128 * KIB };

afterEach(() => void vi.restoreAllMocks());

/** One batch in each partition. `decoded` counts those that have been decompressed since. */
async function backlog(compressionType = 'gzip') {
  const { kafka } = await setUp(PARTITIONS);
  const value = Buffer.alloc(8 * KIB);

  await kafka
    .producer({ compressionType })
    .sendAll(range(TOTAL).map((index) => ({ topic: 'a', partition: index % PARTITIONS, key: 'k', value })));

  const spy = vi.spyOn(RecordBatch.prototype, 'records');
  return { kafka, decoded: () => spy.mock.calls.length };
}

describe('with compressed batches in many partitions', () => {
  it.each(['gzip', 'zstd'])(
    'a consumer decompresses %s no further ahead than maxPrefetchBytes',
    async (codec) => {
      const { kafka, decoded } = await backlog(codec);
      let [handled, mostAhead] = [0, 0];

      for await (const _ of kafka.consumer({ ...READING, maxPollRecords: 1 })) {
        mostAhead = Math.max(mostAhead, decoded() * PER_PARTITION - handled);
        if (++handled === TOTAL) break;
      }

      expect(mostAhead).toBeLessThanOrEqual(3 * PER_PARTITION);
    },
  );

  it('partitions that are paused or stuck in mid-batch hold up no other', async () => {
    const { kafka } = await backlog();
    const consumer = kafka.consumer(READING);
    const paused = new Set();

    for await (const { topic, partition } of consumer) {
      consumer.pause({ topic, partition });
      if (paused.add(partition).size === PARTITIONS) break;
    }

    const app = application(kafka);
    const { passed, open } = gate();
    let calls = 0;

    app.listen({ ...READING, groupId: 'h', parallel: { max: PARTITIONS } }, () => (calls++, passed));
    await app.start();
    await until(() => calls === PARTITIONS);
    open();

    await until(() => calls === TOTAL);
    expect(paused.size).toBe(PARTITIONS);
  });

  it('a listener stops taking records while maxPrefetchBytes of them wait for their ack', async () => {
    const { kafka, decoded } = await backlog();
    const app = application(kafka);
    const acks = [];
    let [acked, mostHeld, mostAhead] = [0, 0, 0];

    app.listen({ ...READING, ackMode: 'manual' }, (_value, { ack }) => {
      mostHeld = Math.max(mostHeld, acks.push(ack));
      mostAhead = Math.max(mostAhead, decoded() * PER_PARTITION - acked);
    });

    await app.start();

    await until(() => {
      acked += acks.splice(0).map((ack) => ack()).length;
      return acked === TOTAL;
    });

    expect(mostHeld).toBeLessThanOrEqual(3 * PER_PARTITION);
    expect(mostAhead).toBeLessThanOrEqual(5 * PER_PARTITION);
  });

  it('a listener queues no more than maxPrefetchBytes behind busy keys, beside a record of each partition', async () => {
    const { kafka } = await backlog();
    const app = application(kafka);
    const { passed, open } = gate();
    const take = vi.spyOn(Lane.prototype, 'take');
    let calls = 0;

    app.listen({ ...READING, parallel: { max: 2 * PARTITIONS, ordering: 'key' } }, () => (calls++, passed));
    await app.start();
    await until(() => calls === PARTITIONS);
    expect(take.mock.calls.length).toBeLessThanOrEqual(2 * PER_PARTITION + PARTITIONS);

    open();
    await until(() => calls === TOTAL);
  });
});

it("a quiet partition's record does not keep a busy one's response alive", async () => {
  const { kafka } = await setUp(2);
  const sizes = [];

  await kafka.producer().sendAll([
    { topic: 'a', partition: 0, value: Buffer.alloc(512 * KIB) },
    { topic: 'a', partition: 1, value: 'small' },
  ]);

  const consumer = kafka.consumer({ topicPartitions: [{ topic: 'a', offset: 0n }] });

  for await (const { partition, value } of consumer) {
    sizes[partition] = value!.buffer.byteLength;
    if (sizes[0] && sizes[1]) break;
  }

  expect(sizes[1]).toBeLessThanOrEqual(64 * KIB);
});
