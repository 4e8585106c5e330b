/** A damaged batch through every API that reads. The log has 0-1, 2-4 and 5-6, and the middle batch is damaged. */
import { describe, expect, it, onTestFinished } from 'vitest';
import { KafkaApplication, replayDeadLetters, serdes, UnreadableRecordError } from '../../../src/index.js';
import * as layout from '../../../src/protocol/records/layout.js';
import { EmbeddedKafka, TopicReader } from '../../../src/testing/index.js';
import { klamm } from '../../support/cli.js';
import { connect, read } from '../../support/kafka.js';
import { failureOf } from '../../support/network.js';
import { KafkaProxy } from '../../support/proxy.js';
import { until } from '../../support/wait.js';
import { batchesIn } from '../protocol/batches.js';

const topic = 'orders';
const REPORT = { name: 'UnreadableRecordError', topic, partition: 0, offset: 2n };
const SOUND = ['0', '1', '5', '6'];
const READING = {
  groupId: 'audit',
  topics: [topic],
  autoOffsetReset: 'earliest',
  fetchMaxWaitMs: 10,
  value: serdes.string,
} as const;

const DAMAGES = {
  'a flipped bit': (batch: Buffer) => (batch[batch.length - 2] ^= 1),
  'a last offset too high': (batch: Buffer) => batch.writeInt32BE(1000, layout.LAST_OFFSET_DELTA),
  'a first offset too high': (batch: Buffer) => batch.writeBigInt64BE(1000n),
  'a first offset too low': (batch: Buffer) => batch.writeBigInt64BE(-5n),
  'a length too high': (batch: Buffer) => batch.writeInt32BE(1 << 20, layout.LENGTH),
  'an unknown format': (batch: Buffer) => (batch[layout.MAGIC] = 9),
};

async function scene(damage: (batch: Buffer) => unknown = DAMAGES['a flipped bit']) {
  let proxy: KafkaProxy;

  const advertise = async ({ port }) =>
    `127.0.0.1:${(proxy = await KafkaProxy.start(`127.0.0.1:${port}`)).port}`;
  const cluster = await EmbeddedKafka.start({
    topics: [{ name: topic }, { name: 'repaired' }],
    listeners: [{ name: 'DAMAGING', advertise }],
  });
  onTestFinished(() => cluster.stop());

  proxy.onRequest = (exchange) => {
    if (!exchange.api.endsWith('Fetch') || exchange.api === 'OffsetFetch') return;

    exchange.onResponse = ({ responses }) => {
      for (const { records } of responses.flatMap(({ partitions }) => partitions))
        for (const batch of batchesIn(records ?? Buffer.alloc(0)))
          if (batch.baseOffset === 2n) damage(batch.bytes);
    };
  };

  const bootstrapServers = `127.0.0.1:${proxy.port}`;
  const kafka = connect({ bootstrapServers });
  const producer = kafka.producer({ lingerMs: 60_000 });

  for (const values of ['01', '234', '56']) {
    const sends = values.split('').map((value) => producer.send({ topic, value }));
    await Promise.all([producer.flush(), ...sends]);
  }

  return { kafka, bootstrapServers, seen: [] as unknown[] };
}

async function drain(items: AsyncIterable<unknown>, into: unknown[]) {
  for await (const item of items) into.push(...[item].flat().map(({ value }) => value));
}

describe('a consumer', () => {
  it.each(Object.entries(DAMAGES))('stops at a batch with %s, and commits no further', async (_, damage) => {
    const { kafka, seen } = await scene(damage);
    const consumer = kafka.consumer(READING);

    expect(await failureOf(drain(consumer, seen))).toMatchObject(REPORT);
    await consumer.close();

    expect(seen).toEqual(['0', '1']);
    expect(await kafka.admin.listGroupOffsets('audit')).toMatchObject([{ offset: 2n }]);
  });

  it('stops there in batches() too', async () => {
    const { kafka, seen } = await scene();

    expect(await failureOf(drain(kafka.consumer(READING).batches(), seen))).toMatchObject({
      ...REPORT,
      nextOffset: 5n,
    });
    expect(seen).toEqual(['0', '1']);
  });

  it.each(['a flipped bit', 'a last offset too high', 'a length too high', 'an unknown format'])(
    'gets past %s by seeking to nextOffset, and loses nothing else',
    async (name) => {
      const { kafka, seen } = await scene(DAMAGES[name]);

      const consumer = kafka.consumer({
        ...READING,
        onError: ({ partition, nextOffset }: UnreadableRecordError) =>
          consumer.seek({ topic, partition, offset: nextOffset }),
      });

      for await (const { value } of consumer) if (seen.push(value) === SOUND.length) break;
      expect(seen).toEqual(SOUND);
    },
  );
});

it.each([false, true])('a listener reports it, and goes on after a seek, with batch: %s', async (batch) => {
  const { kafka, seen } = await scene();
  const app = new KafkaApplication(kafka);
  const errors = [];

  const listener = app.listen(
    { ...READING, batch, recover: 'skip' },
    (value) => void seen.push(...[value].flat()),
  );
  app.on('error', ({ error }) => errors.push(error));
  await app.start();

  await until(() => errors.length > 0 && seen.length >= 2);
  expect(errors[0]).toBeInstanceOf(UnreadableRecordError);
  expect(errors[0]).toMatchObject(REPORT);
  expect(seen).toEqual(['0', '1']);

  listener.seek({ topic, partition: 0, offset: errors[0].nextOffset });
  await until(() => seen.length >= SOUND.length);
  expect(seen).toEqual(SOUND);
});

it.each([{ batch: true }, { parallel: { max: 4, ordering: 'none' } }])(
  'a listener with %j that seeks past it at once has finished the records before it',
  async (options) => {
    const { kafka, seen } = await scene();
    const app = new KafkaApplication(kafka);

    const listener = app.listen(
      { ...READING, ...options, retry: { delayMs: 5 } },
      async (value, { attempt }) => {
        if (attempt === 1) throw new Error('not yet');
        seen.push(...[value].flat());
      },
    );

    app.on('error', ({ error }) => {
      if (error instanceof UnreadableRecordError)
        listener.seek({ topic, partition: 0, offset: error.nextOffset });
    });

    await app.start();
    await until(() => seen.includes('5') && seen.includes('6'));
    expect(new Set(seen)).toEqual(new Set(SOUND));
  },
);

describe('a share group', () => {
  const SHARING = { ...READING, shareAcquireMode: 'batch_optimized' } as const;

  it('has its loop ended by it, after the records before it', async () => {
    const { kafka, seen } = await scene();

    expect(await failureOf(drain(kafka.shareConsumer(SHARING), seen))).toMatchObject({
      ...REPORT,
      nextOffset: 5n,
    });
    expect(seen).toEqual(['0', '1']);
  });

  it('reports it to a listener', async () => {
    const { kafka, seen } = await scene();
    const app = new KafkaApplication(kafka);
    const errors = [];

    app.listen({ ...READING, share: true }, (value) => void seen.push(value));
    app.on('error', ({ error }) => errors.push(error));
    await app.start();

    await until(() => errors.length > 0 && seen.length >= 2);
    expect(errors[0]).toMatchObject(REPORT);
    expect(SOUND).toEqual(expect.arrayContaining(seen));
  });
});

it('a replay stops at it, and remembers that place', async () => {
  const { kafka } = await scene();

  expect(await failureOf(replayDeadLetters(kafka, { topic, to: 'repaired' }))).toMatchObject(REPORT);
  expect(await read(kafka, 'repaired', 2)).toMatchObject([{ value: '0' }, { value: '1' }]);
  expect(await kafka.admin.listGroupOffsets('orders-replay')).toMatchObject([{ offset: 2n }]);
});

it('a TopicReader rejects with it', async () => {
  const { kafka } = await scene();
  const reader = new TopicReader(kafka, topic, { value: serdes.string });

  expect(await failureOf(reader.take(3, { timeoutMs: 30_000 }))).toMatchObject(REPORT);
  expect(await reader.take(2)).toMatchObject([{ value: '0' }, { value: '1' }]);
});

it('the command prints what is before it, names it and fails', async () => {
  const { bootstrapServers } = await scene();

  expect(await klamm(['consume', '-b', bootstrapServers, '-t', topic, '--from-beginning'])).toMatchObject({
    status: 1,
    stdout: '0\n1\n',
    stderr: expect.stringContaining('offset 2 of orders-0'),
  });
});
