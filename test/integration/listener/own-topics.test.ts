/** What a listener sends and creates by itself is as safe as what its user does. */
import { describe, expect, it } from 'vitest';
import { deadLetter, KafkaError, replayDeadLetters, serdes } from '../../../src/index.js';
import { createTopic, read, readAll } from '../../support/kafka.js';
import { fail, stage } from '../../support/listeners.js';
import { until } from '../../support/wait.js';

const DAY = 86_400_000;
const ONCE = { attempts: 1 };

async function configsOf(kafka, name) {
  const [{ configs }] = await kafka.admin.describeConfigs([{ type: 'topic', name }]);
  return Object.fromEntries(Object.entries(configs).map(([key, { value }]) => [key, value]));
}

describe('a retry or dead-letter topic', () => {
  it('keeps records as long as its source does, and for its delay on top', async () => {
    const { kafka, app, id } = await stage();
    const topic = await createTopic(kafka, { configs: { 'retention.ms': 90 * DAY, 'flush.messages': 1 } });

    app.listen({ id, topics: [topic], retry: { topics: true, attempts: 2, delayMs: 14 * DAY } }, () => {});
    await app.start();

    const safe = { 'cleanup.policy': 'delete', 'retention.bytes': '-1', 'flush.messages': '1' };
    expect(await configsOf(kafka, `${topic}-retry`)).toMatchObject({
      ...safe,
      'retention.ms': String(104 * DAY),
    });
    expect(await configsOf(kafka, `${topic}-dlt`)).toMatchObject({
      ...safe,
      'retention.ms': String(90 * DAY),
    });
  });

  it('keeps the dead letters of a compacted topic for ever, and each of them', async () => {
    const { kafka, app, id } = await stage();
    const topic = await createTopic(kafka, { configs: { 'cleanup.policy': 'compact' } });

    app.listen({ id, topics: [topic], retry: { topics: true } }, () => {});
    await app.start();

    expect(await configsOf(kafka, `${topic}-dlt`)).toMatchObject({
      'cleanup.policy': 'delete',
      'retention.ms': '-1',
    });
  });

  it('that exists with a retention below its delay has that raised, or fails the start', async () => {
    const { kafka, app, topic, options } = await stage();
    const retry = { attempts: 2, delayMs: 14 * DAY };

    await kafka.admin.createTopics([{ name: `${topic}-retry`, configs: { 'retention.ms': 7 * DAY } }]);

    const unmanaged = app.listen(
      { ...options, id: 'unmanaged', retry: { ...retry, topics: { autoCreate: false } } },
      fail,
    );
    await expect(unmanaged.start()).rejects.toMatchObject({ code: 'RETENTION_TOO_SHORT' });

    await app.listen({ ...options, retry: { ...retry, topics: true } }, fail).start();
    await until(async () => (await configsOf(kafka, `${topic}-retry`))['retention.ms'] === String(21 * DAY));
  });

  it.each([
    ['dlt', { retry: ONCE, recover: deadLetter() }],
    ['retry', { retry: { topics: true, attempts: 2, delayMs: DAY } }],
  ])('is created again if it is deleted: -%s', async (suffix, extra) => {
    const { kafka, app, topic, options, send, untilCommitted } = await stage();

    app.listen({ ...options, ...extra }, () => fail());
    await send(['a']);
    await app.start();
    await untilCommitted(1);

    await kafka.admin.deleteTopics([`${topic}-${suffix}`]);
    await send(['b']);
    await untilCommitted(2);

    expect((await readAll(kafka, `${topic}-${suffix}`)).map(({ value }) => value)).toEqual(['b']);
  });
});

describe('a dead-letter topic', () => {
  it('of a pattern listener takes after all the topics that match', async () => {
    const { kafka, app, id, topic, send } = await stage();
    const recover = deadLetter({ topic: `dead-${id}` });

    await kafka.admin.createTopics([{ name: `${topic}.long`, configs: { 'retention.ms': 90 * DAY } }]);
    app.listen({ id, topicPattern: new RegExp(`^${topic}`), retry: ONCE, recover }, () => fail());
    await send(['a']);
    await app.start();
    await read(kafka, `dead-${id}`, 1);

    expect(await configsOf(kafka, `dead-${id}`)).toMatchObject({ 'retention.ms': String(90 * DAY) });
  });

  it('with a computed name does not feed another through the pattern', async () => {
    const { app, id, topic, send } = await stage({ client: { metadataMaxAgeMs: 100 } });
    const recover = deadLetter({ topic: (record) => `${record.topic}.DLT` });
    const listener = app.listen({ id, topicPattern: new RegExp(`^${topic}`), retry: ONCE, recover }, () =>
      fail(),
    );

    await send(['a']);
    await app.start();

    const problem = await until(() =>
      listener.health().problems.find(({ code }) => code === 'RECOVERY_FAILED'),
    );
    expect(problem.message).toContain(`${topic}.DLT holds dead letters already`);
  });

  it('that was created before its source takes after it once it is used', async () => {
    const { kafka, app, id, send } = await stage();
    const topic = `late-${id}`;
    const retry = { topics: true, attempts: 2, delayMs: 1 };

    app.listen({ id, topics: [topic], allowAutoCreateTopics: false, retry }, () => fail());
    await app.start();
    await kafka.admin.createTopics([{ name: topic, configs: { 'retention.ms': 90 * DAY } }]);
    await send([{ topic, value: 'a' }]);
    await read(kafka, `${topic}-dlt`, 1);

    expect(await configsOf(kafka, `${topic}-dlt`)).toMatchObject({ 'retention.ms': String(90 * DAY) });
  });
});

describe('a replay that fails part way', () => {
  it('does not send the records before the failure again', async () => {
    const { kafka, topic, send } = await stage();
    const target = await createTopic(kafka);
    const from = (source) => ({ 'kafka_dlt-original-topic': source });

    await send([
      { value: 'a', headers: from(target) },
      { value: 'b', headers: from('no spaces') },
    ]);
    await expect(replayDeadLetters(kafka, { topic })).rejects.toThrow(/not a topic name/);
    await expect(replayDeadLetters(kafka, { topic })).rejects.toThrow(/not a topic name/);

    expect((await readAll(kafka, target)).map(({ value }) => value)).toEqual(['a']);
  });
});

describe('a dead letter', () => {
  const BY_TOPICS = { retry: { topics: true, attempts: 2, delayMs: 1 } };
  const IN_PLACE = { retry: ONCE, recover: deadLetter() };

  it.each([
    ['retry topics', 'retry topics', BY_TOPICS, BY_TOPICS],
    ['retry topics', 'a plain dead letter', BY_TOPICS, IN_PLACE],
    ['a plain dead letter', 'retry topics', IN_PLACE, BY_TOPICS],
  ])(
    'is replayed to where it failed, with headers from %s upstream and %s here',
    async (_a, _b, first, second) => {
      const { kafka, app, id, topic, options, send } = await stage();
      const invoices = await createTopic(kafka);

      app.listen({ ...options, ...first }, () => fail());
      app.listen({ id: `${id}-mail`, topics: [invoices], ...second }, () => fail());
      await send(['order']);
      await app.start();

      const [{ headers }] = await read(kafka, `${topic}-dlt`, 1);
      await app.template().send({ topic: invoices, value: 'invoice', headers });
      await read(kafka, `${invoices}-dlt`, 1);
      await app.stop();
      await replayDeadLetters(kafka, { topic: `${invoices}-dlt` });

      expect((await readAll(kafka, topic)).map(({ value }) => value)).toEqual(['order']);
      expect((await readAll(kafka, invoices)).map(({ value }) => value)).toEqual(['invoice', 'invoice']);
    },
  );

  it('is written in a transaction, though it is larger than the producer allows', async () => {
    const { kafka, app, topic, options, send, untilCommitted } = await stage();
    const transactional = { maxRequestSize: 10_000 };

    app.listen({ ...options, ...IN_PLACE, transactional }, () => fail());
    await send(['x'.repeat(50_000)]);
    await app.start();
    await untilCommitted(1);

    expect((await readAll(kafka, `${topic}-dlt`)).map(({ value }) => value.length)).toEqual([50_000]);
  });

  it.each([
    ['inner errors', new AggregateError([new Error('connect ECONNREFUSED')], ''), /ECONNREFUSED/],
    ['an object', { status: 503, reason: 'overloaded' }, /overloaded/],
  ])('gives the reason that lies in %s', async (_where, thrown, reason) => {
    const { kafka, app, topic, options, send } = await stage();

    app.listen({ ...options, ...IN_PLACE }, () => fail(thrown));
    await send(['a']);
    await app.start();

    const [{ headers }] = await read(kafka, `${topic}-dlt`, 1);
    expect(headers.getString('kafka_dlt-exception-message')).toMatch(reason);
    expect(headers.getString('kafka_dlt-exception-stacktrace')).toMatch(reason);
  });
});

describe("a serde's outage", () => {
  function flaky(outages) {
    const check = (value) =>
      outages-- > 0 ? fail(new KafkaError('DOWN', '503', { retriable: true })) : value;
    return { deserialize: async (bytes) => check(String(bytes)), serialize: async (value) => check(value) };
  }

  it.each([
    ['reading', () => ({ value: flaky(2) }), {}],
    ['reading a batch', () => ({ value: flaky(2), batch: true }), {}],
    ['writing a result', () => ({ value: serdes.string }), { value: flaky(2) }],
  ])('in %s spends no attempt', async (_when, extraOf, sendToOptions) => {
    const { kafka, app, options, send, untilCommitted } = await stage();
    const sendTo = { topic: await createTopic(kafka), ...sendToOptions };

    app.listen({ ...options, ...extraOf(), sendTo, retry: ONCE, recover: 'skip' }, (value) => value);
    await send(['a', 'b']);
    await app.start();
    await untilCommitted(2);

    expect((await readAll(kafka, sendTo.topic)).map(({ value }) => value)).toEqual(['a', 'b']);
  });
});
