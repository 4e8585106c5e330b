/** A share consumer's loop behaves as a consumer's does around its serdes and its end. */
import { Readable } from 'node:stream';
import { finished } from 'node:stream/promises';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { KafkaError, serdes } from '../../../src/index.js';
import { take } from '../../support/kafka.js';
import { never } from '../../support/proxy.js';
import { until } from '../../support/wait.js';
import { createQueue, work } from './support.js';

const DONE = { done: true, value: undefined };

describe('a share loop', () => {
  it.each([
    ['records', (consumer) => consumer[Symbol.asyncIterator]()],
    ['batches', (consumer) => consumer.batches()[Symbol.asyncIterator]()],
  ])('of %s ends on return() while it waits, and another can follow', async (_name, iterate) => {
    const { join, write } = await createQueue(0);
    const consumer = join();
    await consumer.start();

    const iterator = iterate(consumer);
    expect(await Promise.all([iterator.next(), iterator.return()])).toEqual([DONE, DONE]);

    await write(['a']);
    expect(await take(consumer, 1)).toMatchObject([{ value: 'a' }]);
  });

  it('ends when a stream that is made from it is destroyed with an error', async () => {
    const { join, write } = await createQueue(0);
    const consumer = join();
    await consumer.start();

    const stream = Readable.from(consumer).resume();
    await nextTurn();
    await expect(finished(stream.destroy(new Error('Enough.')))).rejects.toThrow('Enough.');

    await write(['a']);
    expect(await take(consumer, 1)).toMatchObject([{ value: 'a' }]);
  });

  it('may begin as soon as the last was told to return', async () => {
    const { join, write } = await createQueue(0);
    const consumer = join();
    const iterator = consumer[Symbol.asyncIterator]();

    void iterator.next();
    void iterator.return();

    const [records] = await Promise.all([take(consumer, 1), write(['a'])]);
    expect(records).toMatchObject([{ value: 'a' }]);
  });

  it('ends on close() while a serde is running, and calls it no more', async () => {
    const { join } = await createQueue(5);
    let calls = 0;
    const consumer = join({ value: { deserialize: () => (calls++, never()) } });
    const { ended, records } = work(consumer);

    await until(() => calls > 0);
    await Promise.all([consumer.close(), ended]);
    expect({ calls, records }).toEqual({ calls: 1, records: [] });
  });

  it('shows what a serde did to the headers', async () => {
    const { kafka, topic, join } = await createQueue(0);
    await kafka
      .producer({ value: serdes.json({ typeId: 'cat' }) })
      .send({ topic, value: {}, headers: { a: '1' } });

    const [record] = await take(join({ value: serdes.json({ removeTypeHeaders: true }) }), 1);
    expect(record.headers.toJSON()).toEqual([['a', '1']]);
  });

  it("waits out a serde's outage without using up deliveries", async () => {
    const { join } = await createQueue(2);
    let calls = 0;

    const deserialize = (bytes) => {
      if (++calls <= 6) throw new KafkaError('REGISTRY_DOWN', 'It is down.', { retriable: true });
      return bytes.toString();
    };

    const records = await take(join({ value: { deserialize }, retryBackoffMs: 1, retryBackoffMaxMs: 5 }), 2);
    expect(records).toMatchObject([
      { value: '0', deliveryCount: 1 },
      { value: '1', deliveryCount: 1 },
    ]);
  });
});
