import { setImmediate as nextTurn } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { BufferPool } from '../../../src/client/producer/buffer-pool.js';
import { read, range } from '../../support/kafka.js';
import { application } from '../../support/listeners.js';
import { until } from '../../support/wait.js';
import { KIB, setUp } from './support.js';

const SMALL = { bufferMemory: 64 * KIB, maxWaitingBytes: 64 * KIB };
const value = Buffer.alloc(4 * KIB);

/** Makes one send in each turn of the event loop, without awaiting any. Gives the failures so far. */
async function flood(producer, topic, count) {
  const failures = [];

  for (let sent = 0; sent < count; sent++) {
    producer.send({ topic, value }).catch((error) => failures.push(error));
    await nextTurn();
  }

  return failures;
}

describe('records that wait', () => {
  it.each([
    ['a frozen broker', 'a', {}],
    ['an unknown topic', 'missing', {}],
    ['a serde that hangs', 'a', { value: { serialize: () => new Promise(() => {}) } }],
  ])('are refused past maxWaitingBytes, facing %s', async (_, topic, options) => {
    const { cluster, kafka } = await setUp();
    const producer = kafka.producer({ ...SMALL, ...options });

    await producer.send({ topic: 'a', value: null });
    if (topic === 'a') await cluster.pause(1);
    const failures = await flood(producer, topic, 200);

    expect(200 - failures.length).toBeLessThan(50);
    expect(new Set(failures.map(({ code, outcome }) => `${code} ${outcome}`))).toEqual(
      new Set(['BUFFER_FULL not-written']),
    );
    expect(failures[0].message).toContain('maxWaitingBytes');
    await producer.close({ timeoutMs: 0 });
  });

  it('are all written, in order, once the broker is back, and leave their room', async () => {
    const { cluster, kafka } = await setUp();
    const producer = kafka.producer(SMALL);

    await cluster.pause(1);
    const taken = 50 - (await flood(producer, 'a', 50)).length;
    await cluster.resume(1);
    await producer.flush();
    expect(await producer.send({ topic: 'a', value })).toMatchObject({ offset: BigInt(taken) });

    await cluster.pause(1);
    expect(50 - (await flood(producer, 'a', 50)).length).toBeGreaterThanOrEqual(taken);
    await cluster.resume(1);
  });

  it('may be one burst of any size, beside which other sends get in', async () => {
    const { cluster, kafka } = await setUp();
    const producer = kafka.producer(SMALL);

    await cluster.pause(1);
    const burst = Promise.all(range(200).map(() => producer.send({ topic: 'a', value })));
    await nextTurn();
    const other = producer.send({ topic: 'b', value });
    await cluster.resume(1);

    expect((await burst).map(({ offset }) => Number(offset))).toEqual(range(200));
    expect(await other).toMatchObject({ offset: 0n });
  });

  it("hold back a template's stream", async () => {
    const { kafka } = await setUp();
    let [taken, written, mostAhead] = [0, 0, 0];
    const template = application(kafka).template({ ...SMALL, defaultTopic: 'a', onSuccess: () => written++ });

    function* records() {
      for (; taken < 200; taken++) {
        mostAhead = Math.max(mostAhead, taken - written);
        yield { value };
      }
    }

    expect(await template.sendAll(records())).toBe(200);
    expect(mostAhead).toBeLessThan(32);
  });
});

it('a batch above a mebibyte grows in steps, and not by each record', () => {
  const { length } = new BufferPool(Infinity).allocate(1025 * KIB);
  expect(length).toBe(1280 * KIB);
});

describe('a topic that is no longer written to', () => {
  const FORGETFUL = { metadataMaxIdleMs: 1, metadataMaxAgeMs: 5, retryBackoffMs: 1, lingerMs: 0 };

  it.each([
    ['an idempotent', {}, (producer, record) => producer.send(record)],
    [
      'a transactional',
      { transactionalId: 't' },
      (producer, record) => producer.transaction((tx) => tx.send(record)),
    ],
  ])(
    'is forgotten by %s producer, whose later records are not taken for repeats',
    async (_, options, send) => {
      const { kafka } = await setUp(1, { retryBackoffMs: 1 });
      const producer = kafka.producer({ ...FORGETFUL, ...options });

      for (const text of ['1', '2', '3']) {
        await send(producer, { topic: 'a', value: text });
        await until(() => !kafka.cluster.topology.topics.has('a'));
      }

      await send(kafka.producer(options), { topic: 'a', value: 'end' });
      expect((await read(kafka, 'a', 4)).map((record) => record.value)).toEqual(['1', '2', '3', 'end']);
    },
  );

  it('is kept while its sequence numbers must go on, as before KIP-890', async () => {
    const { kafka } = await setUp(1, { retryBackoffMs: 1, maxApiVersions: { Produce: 11, EndTxn: 4 } });
    const producer = kafka.producer({ ...FORGETFUL, transactionalId: 't' });
    const write = () => producer.transaction((tx) => tx.send({ topic: 'a', value }));

    const first = await write();
    const endedAt = Date.now();
    await until(() => Date.now() > endedAt + 2);
    await kafka.cluster.metadata.refresh();

    expect((await write()).offset).toBe(first.offset + 2n);
  });
});
