/** Work that is not awaited in its turn must not let a transaction commit what is not done. */
import { describe, expect, test } from 'vitest';
import { scene } from '../../support/consumers.js';
import { readAll, uniqueName } from '../../support/kafka.js';
import { fail, gate } from '../../support/listeners.js';

async function stage(count: number) {
  const { kafka, consumer, ...rest } = await scene({ count });
  const newProducer = () => kafka.producer({ transactionalId: uniqueName() });
  return { ...rest, kafka, newProducer, consumer: consumer({ enableAutoCommit: false }) };
}

const REWOUND = [{ status: 'rejected' }, { reason: { code: 'OFFSETS_REWOUND', outcome: 'aborted' } }];

describe('a transaction behind a failed one commits nothing', () => {
  test('if both are of one pass', async () => {
    const { consumer, newProducer, committed } = await stage(2);
    const [producer, loop] = [newProducer(), consumer.batches()[Symbol.asyncIterator]()];
    await loop.next();

    const both = [() => fail(), () => {}].map((work) => producer.transaction(work, { consumer }));

    expect(await Promise.allSettled(both)).toMatchObject(REWOUND);
    expect(await committed()).toEqual([undefined]);
    expect((await loop.next()).value[0].offset).toBe(0n);
  });

  test('if it has another producer', async () => {
    const { consumer, newProducer, committed } = await stage(2);
    const [loop, failure, ready] = [consumer[Symbol.asyncIterator](), gate(), newProducer()];
    await ready.transaction(() => {});

    await loop.next();
    const first = newProducer().transaction(() => failure.passed.then(() => fail()), { consumer });
    await loop.next();

    const outcomes = Promise.allSettled([first, ready.transaction(() => {}, { consumer })]);
    expect(await committed()).toEqual([undefined]);
    failure.open();

    expect(await outcomes).toMatchObject(REWOUND);
    expect(await committed()).toEqual([undefined]);
  });
});

test('a transaction that is refused for a misspelt option has its records come again', async () => {
  const { consumer, newProducer } = await stage(2);
  const loop = consumer[Symbol.asyncIterator]();
  await loop.next();

  await expect(newProducer().transaction(() => {}, { consumer, sginal: 1 })).rejects.toThrow(/sginal/);
  expect((await loop.next()).value.offset).toBe(0n);
});

test('a send that follows an unawaited one after the work has returned aborts both', async () => {
  const { kafka, topic, newProducer } = await stage(0);

  const transaction = newProducer().transaction((tx) => {
    tx.send({ topic, value: 'debit' })
      .then(() => tx.send({ topic, value: 'credit' }))
      .catch(() => {});
  });

  await expect(transaction).rejects.toMatchObject({ code: 'TRANSACTION_ENDED', outcome: 'aborted' });
  expect(await readAll(kafka, topic)).toEqual([]);
});

test.each([
  ['sendOffsets', (producer, consumer) => producer.transaction((tx) => tx.sendOffsets(consumer))],
  ['the option consumer', (producer, consumer) => producer.transaction(() => {}, { consumer })],
])('%s stores a seek that was made before the start', async (_name, commit) => {
  const { consumer, newProducer, committed } = await stage(5);

  consumer.seek({ offset: -2 });
  await commit(newProducer(), consumer);
  await expect.poll(committed).toEqual([3n]);
});
