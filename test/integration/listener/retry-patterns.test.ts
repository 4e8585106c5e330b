import { describe, expect, it } from 'vitest';
import { deadLetter } from '../../../src/index.js';
import { connect, createTopic, uniqueName } from '../../support/kafka.js';
import { application, fail, stage } from '../../support/listeners.js';
import { until } from '../../support/wait.js';

const RETRY = { topics: true, attempts: 2, delayMs: 10 };

/** With this metadata age, only the listener's own discovery can find a topic in time. */
const NO_REFRESH = { metadataMaxAgeMs: 3_600_000 };

const topicsOf = (listener) =>
  listener
    .assignment()
    .map(({ topic }) => topic)
    .toSorted();

describe('a pattern listener with retry topics', () => {
  it.each(['classic', 'consumer'])(
    'has a chain for each source, and its main tier reads none of it, under the %s protocol',
    async (groupProtocol) => {
      const { kafka, app, id, topic, send } = await stage();
      const [calls, letters, serdeTopics] = [[], [], new Set()];
      const value = { deserialize: (bytes, context) => serdeTopics.add(context.topic) && String(bytes) };
      const dltHandler = (_value, { record }) => void letters.push(record.topic);

      await createTopic(kafka, { name: `${topic}-retry-5000` });
      await createTopic(kafka, { name: `other-${topic}-retry` });

      const listener = app.listen(
        { id, topicPattern: `${topic}.*`, groupProtocol, value, retry: RETRY, dltHandler, ...NO_REFRESH },
        (_value, { record, groupId }) => calls.push([record.topic, groupId]) && fail(),
      );

      await app.start();
      await send(['bad']);
      await until(() => letters.length > 0);

      expect(calls).toEqual([
        [topic, id],
        [`${topic}-retry`, `${id}-retry`],
      ]);
      expect(letters).toEqual([`${topic}-dlt`]);
      expect([...serdeTopics]).toEqual([topic]);
      expect(topicsOf(listener)).toEqual([topic, `${topic}-dlt`, `${topic}-retry`]);
    },
  );

  it('makes the chain of a topic that begins to match later, and reads it from its beginning', async () => {
    const { kafka, app, id } = await stage();
    const [topic, letters] = [uniqueName('later'), []];
    const options = { id, topicPattern: new RegExp(`^${topic}$`), retry: RETRY, ...NO_REFRESH };
    const recover = deadLetter({ topic: uniqueName('letters') });

    app.listen({ ...options, recover, dltHandler: (value) => void letters.push(value) }, () => fail());
    await app.start();
    await createTopic(kafka, { name: topic, partitions: 2 });
    await app.template().send({ topic, partition: 1, value: 'bad' });
    await until(() => letters.length > 0);

    expect(letters).toEqual(['bad']);
    expect((await kafka.admin.describeTopics([`${topic}-retry`]))[0].partitions).toHaveLength(2);
  });

  it('finds a retry topic that another process has made and written to', async () => {
    const { app, id, topic } = await stage();
    const retry = { ...RETRY, topics: { autoCreate: false } };
    const handled = [];

    app.listen({ id, topicPattern: topic, retry, ...NO_REFRESH }, (value) => void handled.push(value));
    await app.start();

    const other = connect();
    await createTopic(other, { name: `${topic}-retry` });
    await application(other)
      .template()
      .send({ topic: `${topic}-retry`, value: 'waiting' });

    await until(() => handled.length > 0);
    expect(handled).toEqual(['waiting']);
  });

  it('holds a record rather than send it to a retry topic that would delete it first', async () => {
    const { kafka, app, id, topic, send, committed } = await stage();
    const retry = { topics: { autoCreate: false }, delayMs: 3_600_000 };
    const listener = app.listen({ id, topicPattern: topic, retry }, () => fail());

    await app.start();
    await createTopic(kafka, { name: `${topic}-retry`, configs: { 'retention.ms': '60000' } });
    await send(['bad']);
    await until(() => listener.health().problems.some(({ message }) => /Raise its retention/.test(message)));
    await app.stop();

    expect(await committed()).not.toEqual([1]);
  });

  it('holds a record whose computed dead-letter topic it would read', async () => {
    const { app, id, topic, send } = await stage();
    const recover = deadLetter({ topic: (record) => `${record.topic}.failed` });
    const listener = app.listen({ id, topicPattern: `${topic}.*`, retry: RETRY, recover }, () => fail());

    await app.start();
    await send(['bad']);

    const { message } = await until(() => listener.health().problems[0]);
    expect(message).toMatch(/would read its own dead letters/);
  });

  it("ignores a handler's seek in a retry topic", async () => {
    const { app, id, topic, send, logger } = await stage();
    const attempts = [];

    app.listen({ id, topicPattern: `${topic}.*`, retry: RETRY }, (_value, { attempt, record, seek }) => {
      if (attempts.push(attempt) === 1) fail();
      seek({ topic: record.topic, partition: 0, offset: 'beginning' });
    });

    await app.start();
    await send(['flaky']);
    await until(() => logger.lines.some(({ message }) => message.includes("ignores a handler's seek")));

    expect(attempts).toEqual([1, 2]);
  });
});
