/** What a listener's output stage needs of a producer, so that no output overtakes one that failed. */
import { describe, expect, it } from 'vitest';
import { KafkaError, SendError, serdes } from '../../../src/index.js';
import { RecordHeaders } from '../../../src/protocol/records/headers.js';
import { connect, createTopic, read } from '../../support/kafka.js';
import { failureOf } from '../../support/network.js';
import { until } from '../../support/wait.js';
import { stage, startCluster, topic } from '../error-codes/write-stage.js';

async function inOrder(options = {}) {
  const scene = await stage();
  const producer = scene.kafka.producer({ lingerMs: 0, ...options });
  const sendAll = (...values) => producer.sendAll(values.map((value) => ({ topic, value })));

  producer.failInOrder();
  await sendAll('first');
  return { ...scene, producer, sendAll };
}

/** For each record: written, the code of its own failure, or that it failed behind another. */
function fatesOf({ results }) {
  const first = results.find((result) => result instanceof SendError);

  return results.map((result) => {
    if (!(result instanceof SendError)) return 'written';
    return result.cause === first ? 'behind' : result.code;
  });
}

describe('a producer that fails in order', () => {
  it.each([true, false])('fails the batches behind one that is refused (idempotence: %s)', async (isOn) => {
    const { cluster, sendAll, written } = await inOrder({ enableIdempotence: isOn, maxRequestSize: 1024 });
    const values = ['a', 'b', 'c'].map((letter) => letter.repeat(600));
    cluster.failNext('Produce', 'INVALID_RECORD');

    expect(fatesOf(await failureOf(sendAll(...values)))).toEqual(['INVALID_RECORD', 'behind', 'behind']);
    await sendAll(...values);
    expect(await written()).toEqual(['first', ...values]);
  });

  it('writes what is before a record that the broker refuses, and nothing after it', async () => {
    const { kafka, sendAll, written } = await inOrder();
    await kafka.admin.alterConfigs([{ type: 'topic', name: topic, set: { 'max.message.bytes': '500' } }]);

    const failure = await failureOf(sendAll('a', 'b', 'x'.repeat(1000), 'c', 'd'));
    expect(fatesOf(failure)).toEqual(['written', 'written', 'MESSAGE_TOO_LARGE', 'behind', 'behind']);
    expect(await written()).toEqual(['first', 'a', 'b']);
  });

  it('fails the records that wait for memory behind a refused batch', async () => {
    const { cluster, sendAll, written } = await inOrder({ bufferMemory: 2000 });
    cluster.failNext('Produce', 'INVALID_RECORD');

    const failure = await failureOf(sendAll(...['a', 'b', 'c'].map((letter) => letter.repeat(1500))));
    expect(fatesOf(failure)).toEqual(['INVALID_RECORD', 'behind', 'behind']);
    expect(await written()).toEqual(['first']);
  });

  it('stops an array at a record that it refuses itself', async () => {
    const { sendAll, written } = await inOrder({ maxRequestSize: 1024 });

    const failure = await failureOf(sendAll('a', 'x'.repeat(2000), 'b', 'c'));
    expect(fatesOf(failure)).toEqual(['written', 'RECORD_TOO_LARGE', 'behind', 'behind']);
    expect(await written()).toEqual(['first', 'a']);
  });

  it('stops at a record that fails after it has waited', async () => {
    const serialize = (text) => (text === 'bad' ? Promise.reject(new Error('No.')) : Promise.resolve(text));
    const { sendAll, written } = await inOrder({ value: { serialize } });

    const failure = await failureOf(sendAll('a', 'bad', 'b'));
    expect(fatesOf(failure)).toEqual(['written', 'SERIALIZATION_FAILED', 'behind']);
    expect(await written()).toEqual(['first', 'a']);
  });

  it('leaves the batches of other partitions alone', async () => {
    const { kafka, producer } = await inOrder();
    const wide = await createTopic(kafka, { partitions: 2, configs: { 'max.message.bytes': '500' } });
    const to = (partition, value) => ({ topic: wide, partition, value });

    const failure = await failureOf(producer.sendAll([to(0, 'x'.repeat(1000)), to(1, 'a'), to(0, 'b')]));
    expect(fatesOf(failure)).toEqual(['MESSAGE_TOO_LARGE', 'written', 'behind']);
  });
});

describe('failUnsent', () => {
  const gone = new KafkaError('UNKNOWN_TOPIC_OR_PARTITION', 'It is gone.');

  it('fails what waits for the metadata of that topic, and of no other', async () => {
    const { kafka, producer } = await inOrder({ allowAutoCreateTopics: false });
    const [missing, late] = ['missing', 'late'].map((name) => producer.send({ topic: name, value: 'v' }));

    producer.failUnsent('missing', gone);
    expect(await failureOf(missing)).toMatchObject({ cause: gone, outcome: 'not-written' });

    await kafka.admin.createTopics([{ name: 'late' }]);
    expect(await late).toMatchObject({ offset: 0n });
  });

  it('fails the batches of a topic that was deleted, and writes again once it is back', async () => {
    const { kafka, producer, sendAll, written } = await inOrder({ allowAutoCreateTopics: false });
    await kafka.admin.deleteTopics([topic]);

    let failure;
    void failureOf(sendAll('a', 'b')).then((error) => (failure = error));
    await until(() => (producer.failUnsent(topic, gone), failure));
    expect(failure.failures.map(({ error }) => error.cause)).toEqual([gone, gone]);

    await kafka.admin.createTopics([{ name: topic }]);
    await sendAll('c');
    expect(await written()).toEqual(['c']);
  });
});

it('measures headers alike before and after they are decoded', async () => {
  const { bootstrapServers } = await startCluster();
  const kafka = connect({ bootstrapServers });
  const headers = { é: 'ab', none: null, large: Buffer.alloc(300) };

  await kafka.producer().sendAll([headers, {}].map((given) => ({ topic, value: 'v', headers: given })));
  const records = await read(kafka, topic, 2, { value: serdes.bytes });
  const lengths = () => records.map((record) => record.headers.byteLength);

  expect(lengths()).toEqual([313, 0]);
  expect(records.map((record) => record.headers.size)).toEqual([3, 0]);
  expect(lengths()).toEqual([313, 0]);
  expect(new RecordHeaders().byteLength).toBe(0);
});
