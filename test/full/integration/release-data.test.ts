/** What a release stored is read whole by this commit, and the other way round, so that a deployment can roll back. */
import { join } from 'node:path';
import { describe, expect, inject, it, onTestFinished } from 'vitest';
import * as current from '../../../src/index.js';
import { inOrder, numbers, run, untilRead, untilShared, valuesOf } from '../../support/consumers.js';
import { CODECS, filler } from '../../support/interop.js';
import { connect, createTopic, recordingLogger, take, uniqueName } from '../../support/kafka.js';
import { fail, QUICK } from '../../support/listeners.js';
import { load, RELEASES, unpack } from '../../support/releases.js';
import { until } from '../../support/wait.js';

/** A client of one version, and ways to use that version alone. */
function open(klamm: typeof current) {
  const kafka = new klamm.Kafka({ bootstrapServers: inject('bootstrapServers'), logger: recordingLogger() });
  onTestFinished(() => kafka.close({ timeoutMs: 5000 }));

  return {
    ...klamm,
    kafka,

    write: (topic, values, rest = {}) =>
      kafka.producer().sendAll(values.map((value) => ({ topic, value, ...rest }))),

    read: (topic, count, options = {}) =>
      take(
        kafka.consumer({ topicPartitions: [{ topic, offset: 'beginning' }], fetchMaxWaitMs: 50, ...options }),
        count,
      ),

    join: (options) => kafka.consumer({ ...QUICK, value: klamm.serdes.string, ...options }),

    async listen(options, handler) {
      const app = new klamm.KafkaApplication(kafka, { listener: QUICK });
      onTestFinished(() => app.stop({ timeoutMs: 0 }));

      app.listen(options, handler);
      await app.start();
      return app;
    },
  };
}

class Cat {
  name = 'Tom';
}

const PAIRS = RELEASES.flatMap((release) => {
  const released = load(join(unpack(release), 'package/dist/bundle/index.js'));

  return [
    { from: `release ${release.version}`, to: 'this commit', versions: [released, current] },
    { from: 'this commit', to: `release ${release.version}`, versions: [current, released] },
  ];
});

describe.each(PAIRS)('from $from to $to,', ({ versions }) => {
  async function setUp(partitions = 1) {
    const [writer, reader] = versions.map(open);
    const topic = await createTopic(connect(), { partitions });
    const id = uniqueName('group');

    return {
      writer,
      reader,
      topic,
      id,
      member: { groupId: id, topics: [topic] },
      listener: { id, topics: [topic] },
    };
  }

  describe('records', () => {
    it('keep their key, value, headers and time, under every codec', async () => {
      const { writer, reader, topic } = await setUp();
      const timestamp = Date.now() - 1000;
      const headers = [
        ['a', Buffer.from('1')],
        ['é', null],
        ['a', Buffer.from([0xff, 0])],
      ];

      const records = [
        { key: Buffer.from('k'), value: Buffer.from(filler(5000)), headers, timestamp },
        { key: Buffer.alloc(0), value: null, headers: [], timestamp },
        { key: null, value: Buffer.alloc(0), headers: [], timestamp },
      ];

      for (const compressionType of CODECS)
        await writer.kafka
          .producer({ compressionType })
          .sendAll(records.map((record) => ({ topic, ...record })));

      const read = await reader.read(topic, CODECS.length * records.length);
      expect(
        read.map((it) => ({
          key: it.key,
          value: it.value,
          headers: [...it.headers],
          timestamp: it.timestamp,
        })),
      ).toEqual(CODECS.flatMap(() => records));
    });

    it('of one key stay in one partition', async () => {
      const { writer, reader, topic } = await setUp(5);
      const records = numbers(30).map((key) => ({ topic, key, value: 'v' }));
      const partitionsBy = async ({ kafka }) =>
        (await kafka.producer().sendAll(records)).map(({ partition }) => partition);

      expect(await partitionsBy(reader)).toEqual(await partitionsBy(writer));
    });

    it.each([
      ['short', ({ short }) => short, -2],
      ['integer', ({ integer }) => integer, 70_000],
      ['long', ({ long }) => long, 2n ** 62n],
      ['float', ({ float }) => float, 1.5],
      ['double', ({ double }) => double, 0.1],
      ['boolean', ({ boolean }) => boolean, true],
      ['uuid', ({ uuid }) => uuid, '123e4567-e89b-12d3-a456-426614174000'],
      ['json', ({ json }) => json(), { id: 2n ** 60n, list: [1.5, null, 'é'], inner: { is: true } }],
      ['json with a type header', ({ json }) => json({ types: { cat: Cat } }), new Cat()],
      ['json with the headers of a list', ({ json }) => json({ types: { cat: Cat } }), [new Cat()]],
      ['connect', (serdes) => serdes.connect(), { name: 'a', tags: ['b'] }],
    ])('of the serde %s come back as they were', async (_name, serdeOf, value) => {
      const { writer, reader, topic } = await setUp();
      await writer.kafka.producer({ value: serdeOf(writer.serdes) }).send({ topic, value });

      const [record] = await reader.read(topic, 1, { value: serdeOf(reader.serdes) });
      expect(record.value).toStrictEqual(value);
    });

    it("keep the types of Spring's headers", async () => {
      const { writer, reader, topic } = await setUp();
      const values = { text: 'a', count: 3, big: 2n ** 60n, is: true, list: ['x'] };
      await writer.write(topic, ['v'], { headers: writer.springHeaders.write(values) });

      const [{ headers }] = await reader.read(topic, 1);
      expect(reader.springHeaders.read(headers)).toEqual(values);
    });
  });

  describe('a failed record', () => {
    const RECORD = { key: 'k', headers: { own: '1' } };

    it('says in its dead letter where and why it failed, and is replayed there', async () => {
      const { writer, reader, topic, id, listener } = await setUp(2);
      const [{ timestamp }] = await writer.write(topic, ['bad'], { ...RECORD, partition: 1 });
      const options = { ...listener, retry: { attempts: 1 }, recover: writer.deadLetter() };
      let calls = 0;

      const app = await writer.listen(options, () => (calls++, fail(new RangeError('Too far.'))));
      await until(async () => calls > 0 && (await connect().admin.listTopics()).includes(`${topic}-dlt`));

      const [{ headers, partition }] = await reader.read(`${topic}-dlt`, 1);
      const header = (name) => headers.get(`kafka_dlt-${name}`);
      await app.stop();

      expect(partition).toBe(1);
      expect(header('original-partition').readInt32BE()).toBe(1);
      expect(header('original-offset').readBigInt64BE()).toBe(0n);
      expect(header('original-timestamp').readBigInt64BE()).toBe(BigInt(timestamp));
      expect(Object.fromEntries(headers.toJSON())).toMatchObject({
        'kafka_dlt-original-topic': topic,
        'kafka_dlt-original-consumer-group': id,
        'kafka_dlt-original-timestamp-type': 'CreateTime',
        'kafka_dlt-exception-fqcn': 'RangeError',
        'kafka_dlt-exception-message': 'Too far.',
        'kafka_dlt-exception-stacktrace': expect.stringContaining('RangeError: Too far.'),
      });

      expect(await reader.replayDeadLetters(reader.kafka, { topic: `${topic}-dlt` })).toBe(1);
      expect(await writer.replayDeadLetters(writer.kafka, { topic: `${topic}-dlt` })).toBe(0);

      const [, replayed] = await writer.read(topic, 2);
      expect(replayed.toJSON()).toMatchObject({ partition: 1, key: 'k', value: 'bad' });
      expect(replayed.headers.toJSON()).toEqual([['own', '1']]);
    });

    it('keeps its delay, its count of attempts and its origin in a retry topic', async () => {
      const { writer, reader, topic, listener } = await setUp();
      const options = { ...listener, retry: { topics: true, attempts: 3, delayMs: 300 } };
      const calls = [];
      const note = (version, { attempt }) => calls.push({ version, attempt, at: Date.now() });

      const app = await writer.listen(options, (_value, context) => (note('writer', context), fail()));
      app.listener(listener.id).pause({ topic: `${topic}-retry` });
      await writer.write(topic, ['bad'], RECORD);
      await reader.read(`${topic}-retry`, 1);
      await app.stop();

      await reader.listen(options, (_value, context) => (note('reader', context), fail()));
      const [dead] = await writer.read(`${topic}-dlt`, 1);

      expect(calls).toMatchObject([
        { version: 'writer', attempt: 1 },
        { version: 'reader', attempt: 2 },
        { version: 'reader', attempt: 3 },
      ]);
      expect(calls[1].at - calls[0].at).toBeGreaterThanOrEqual(300);
      expect(dead.toJSON()).toMatchObject({ key: 'k', value: 'bad' });
      expect(dead.headers.getAll('kafka_original-topic').map(String)).toEqual([topic]);

      expect(await writer.replayDeadLetters(writer.kafka, { topic: `${topic}-dlt` })).toBe(1);
      expect((await writer.read(topic, 2))[1].headers.toJSON()).toEqual([['own', '1']]);
    });
  });

  it('a request gets its reply, or the error of its handler', async () => {
    const { writer, reader, topic, listener } = await setUp();
    const replyTopic = await createTopic(connect());
    await reader.listen({ ...listener, sendTo: true }, (text) =>
      text === 'bad' ? fail(new Error('No.')) : `${text}!`,
    );

    const app = new writer.KafkaApplication(writer.kafka);
    const template = app.replyingTemplate({ defaultTopic: topic, replyTopic, replyTimeoutMs: 60_000 });
    onTestFinished(() => app.stop());

    expect(await template.sendAndReceive({ value: 'a' })).toMatchObject({ value: 'a!' });
    await expect(template.sendAndReceive({ value: 'bad' })).rejects.toThrow(writer.ReplyError);
  });

  describe('a group carries on from the offsets', () => {
    it('of a listener', async () => {
      const { writer, reader, topic, listener } = await setUp();
      const [first, second] = [[], []];

      await writer.write(topic, ['a', 'b']);
      const app = await writer.listen(listener, (value) => void first.push(value));
      await until(() => first.length === 2);
      await app.stop();

      await writer.write(topic, ['c']);
      await reader.listen(listener, (value) => void second.push(value));
      await until(() => second.length > 0);
      expect(second).toEqual(['c']);
    });

    it('of a consumer, with their metadata', async () => {
      const { writer, reader, topic, id, member } = await setUp();
      const consumer = writer.join({ ...member, enableAutoCommit: false });
      const offset = { topic, partition: 0, offset: 1n, metadata: 'note é' };

      await writer.write(topic, ['a', 'b']);
      await take(consumer, 1);
      await consumer.commit([offset]);
      await consumer.close();

      expect(await reader.kafka.admin.listGroupOffsets(id)).toMatchObject([offset]);
      expect(valuesOf(await take(reader.join(member), 1))).toEqual(['b']);
    });

    it('of a transaction, whose id the other version takes over', async () => {
      const { writer, reader, topic, member } = await setUp();
      const [output, transactionalId] = [await createTopic(connect()), uniqueName('tx')];
      await writer.write(topic, ['a', 'b']);

      for (const version of [writer, reader]) {
        const consumer = version.join({ ...member, enableAutoCommit: false });
        const producer = version.kafka.producer({ transactionalId });

        for await (const { value } of consumer) {
          await producer.transaction((tx) => tx.send({ topic: output, value }), { consumer });
          break;
        }

        await consumer.close();
      }

      expect(valuesOf(await writer.read(output, 2)).map(String)).toEqual(['a', 'b']);
    });
  });

  // The first member leads a classic group, so each version reads the other's subscription and assignment.
  it.each(['range', 'roundrobin', 'sticky', 'cooperative-sticky', 'KIP-848'])(
    'a rolling restart under %s reads each record once',
    async (name) => {
      const { writer, reader, topic, member } = await setUp(4);
      const options =
        name === 'KIP-848'
          ? { groupProtocol: 'consumer', heartbeatIntervalMs: undefined }
          : { assignors: [name] };
      const fill = (from) =>
        writer.kafka
          .producer()
          .sendAll(numbers(8, from).map((value, at) => ({ topic, partition: at % 4, value })));

      const [leaving, staying] = [writer, reader].map((version) => version.join({ ...member, ...options }));
      const members = [run(leaving)];
      await untilShared(members, [4]);

      members.push(run(staying));
      await untilShared(members, [2, 2]);
      await fill(0);
      await untilRead(members, 8);
      await leaving.close();

      await fill(8);
      await untilRead(members, 16);
      expect(inOrder(members.flatMap((it) => it.values()))).toEqual(numbers(16));
      expect(members[0].values()).toHaveLength(4);
    },
  );
});
