/** Every way to send reads its record once, whole, before it returns. */
import { setImmediate as nextTurn } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { RecordHeaders, serdes } from '../../../src/index.js';
import { connect, readAll } from '../../support/kafka.js';
import { application } from '../../support/listeners.js';
import { startCluster, topic } from '../error-codes/write-stage.js';

const oneByOne = (send) => (records) => Promise.all(Array.from(records, send));
const inArrays = (sender) => oneByOne((record) => sender.sendAll([record]));
const inTransaction = (owner, way) => (records) => owner.transaction((tx) => way(tx)(records));
const singly = (sender) => oneByOne((record) => sender.send(record));

async function* toAsync(records) {
  yield* records;
}

const TEMPLATE = { defaultTopic: 'unused', onSuccess: () => {} };

/** Each gives a function that sends all records of an iterable, with no wait between them if it can do without. */
const WAYS = {
  send: ({ kafka, options }) => singly(kafka.producer(options)),
  'sendAll of arrays': ({ kafka, options }) => inArrays(kafka.producer(options)),
  'sendAll of an iterable':
    ({ kafka, options }) =>
    (records) =>
      kafka.producer(options).sendAll(records),
  'sendAll of a stream':
    ({ kafka, options }) =>
    (records) =>
      kafka.producer(options).sendAll(toAsync(records)),
  'a transaction': ({ kafka, options }) =>
    inTransaction(kafka.producer({ ...options, transactionalId: 't' }), singly),
  'a template': ({ app, options }) => singly(app.template({ ...options, ...TEMPLATE })),
  "a template's sendAll of arrays": ({ app, options }) => inArrays(app.template({ ...options, ...TEMPLATE })),
  "a template's sendAll of an iterable":
    ({ app, options }) =>
    (records) =>
      app.template({ ...options, ...TEMPLATE }).sendAll(records),
  "a template's transaction": ({ app, options }) =>
    inTransaction(app.template({ ...options, transactionalIdPrefix: 't-' }), singly),
  'a routing template': ({ app, options }) => singly(app.routingTemplate([[/.*/, app.template(options)]])),
  'a replying template':
    ({ app, options }) =>
    async (records) => {
      const template = app.replyingTemplate({ ...options, replyTopic: 'replies', replyTimeoutMs: 60_000 });
      const replies = oneByOne((record) => template.sendAndReceive(record))(records);

      app.listen({ id: 'responder', topics: [topic], sendTo: true }, () => 'reply');
      await Promise.all([replies, app.start()]);
    },
};

const SERIALIZERS = {
  'a serde': () => serdes.json(),
  'an async serde': () => ({ serialize: async (value) => (await nextTurn(), JSON.stringify(value)) }),
  'a serde that gives promises': () => ({
    serialize: (value) => nextTurn().then(() => JSON.stringify(value)),
  }),
};

async function setUp(way, options) {
  const { bootstrapServers } = await startCluster({ topics: [{ name: topic }, { name: 'replies' }] });
  const kafka = connect({ bootstrapServers });

  const stored = async () =>
    (await readAll(kafka, topic)).map(({ key, value, headers, timestamp }) => [
      key,
      value,
      headers.getString('text'),
      headers.getString('bytes'),
      timestamp,
    ]);

  return { sendAll: way({ kafka, app: application(kafka), options }), stored };
}

/** One record, changed in every part before each time that it is given, and after the last. */
function* reused(count, headers) {
  const [key, bytes] = [Buffer.alloc(1), Buffer.alloc(1)];
  const record = { topic, key, value: { items: [0] }, headers, timestamp: 0 };

  for (let n = 1; n <= count + 1; n++) {
    key.write(`${n}`);
    bytes.write(`${n}`);
    record.value.items[0] = n;
    record.timestamp = NOW + n;

    if (headers instanceof RecordHeaders) headers.set('text', `${n}`).set('bytes', bytes);
    else Object.assign(headers, { text: `${n}`, bytes });

    if (n <= count) yield record;
    else record.topic = 'elsewhere';
  }
}

const NOW = Date.now();
const expected = (...ns) => ns.map((n) => [`${n}`, `{"items":[${n}]}`, `${n}`, `${n}`, NOW + n]);

describe.each(Object.entries(WAYS))('%s', (_name, way) => {
  it.each(Object.entries(SERIALIZERS))('writes a reused record as it was, with %s', async (_kind, make) => {
    const { sendAll, stored } = await setUp(way, { value: make() });

    await sendAll(reused(3, {}));
    expect(await stored()).toEqual(expected(1, 2, 3));
  });

  it('reads each property once, also from a class', async () => {
    const { sendAll, stored } = await setUp(way, { value: SERIALIZERS['an async serde']() });
    const [plain] = reused(1, new RecordHeaders());
    const reads: string[] = [];
    const prototype = {};

    for (const name of Object.keys(plain))
      Object.defineProperty(prototype, name, { get: () => (reads.push(name), plain[name]) });

    await sendAll([Object.create(prototype)]);
    expect(reads.toSorted()).toEqual(Object.keys(plain).toSorted());
    expect(await stored()).toEqual(expected(1));
  });
});

it('shows a partitioner the record as it was, however long it has waited', async () => {
  const seen = [];
  const partitioner = ({ value, headers }) => void seen.push([value.items[0], headers.getString('bytes')]);
  const { sendAll } = await setUp(WAYS.send, { value: serdes.json(), partitioner });

  await sendAll(reused(2, new RecordHeaders()));
  expect(seen).toEqual([
    [1, '1'],
    [2, '2'],
  ]);
});

it('copies a reused buffer even when more than bufferMemory is waiting', async () => {
  const { sendAll, stored } = await setUp(WAYS.send, { bufferMemory: 2000 });
  const value = Buffer.alloc(1500);

  await sendAll(
    (function* () {
      for (const letter of 'abcd') yield { topic, value: value.fill(letter) };
    })(),
  );
  expect((await stored()).map(([, text]) => text[0]).join('')).toBe('abcd');
});
