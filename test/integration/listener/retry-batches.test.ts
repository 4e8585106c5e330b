import { describe, expect, it } from 'vitest';
import { BatchRecordError } from '../../../src/index.js';
import { backOffTimestampOf } from '../../../src/listener/records/failure-headers.js';
import { createTopic, read, readValues } from '../../support/kafka.js';
import { fail, stage } from '../../support/listeners.js';
import { until } from '../../support/wait.js';

const BATCH = { batch: true, retry: { topics: true, attempts: 3, delayMs: 20 } };

/** The headers of a record in a retry topic that is due at `time`, for its attempt number `attempt`. */
function dueAt(time, attempt = 2) {
  return {
    'retry_topic-backoff-timestamp': Buffer.from(time.toString(16).padStart(16, '0'), 'hex'),
    'retry_topic-attempts': Buffer.from([0, 0, 0, attempt]),
  };
}

describe('a batch listener with retry topics', () => {
  it('forwards only the record of a BatchRecordError, and gives dead letters to dltHandler one by one', async () => {
    const { kafka, app, topic, options, send, untilCommitted } = await stage();
    const [stored, letters] = [[], []];
    const dltHandler = (value, { record }) => void letters.push([value, record.topic]);

    app.listen({ ...options, ...BATCH, dltHandler }, (values) => {
      for (const [index, value] of values.entries()) {
        if (value === 'bad') throw new BatchRecordError(index, new Error('boom'));
        stored.push(value);
      }
    });

    await send(['a', 'bad', 'b']);
    await app.start();
    await untilCommitted(3);
    await until(() => letters.length > 0);

    expect(stored).toEqual(['a', 'b']);
    expect(letters).toEqual([['bad', `${topic}-dlt`]]);
    expect(await readValues(kafka, `${topic}-retry`)).toEqual(['bad', 'bad']);
  });

  it('runs the steps of a pipeline for a retried record', async () => {
    const { kafka, app, topic, options, send } = await stage();
    const out = await createTopic(kafka);

    app
      .stream(topic, { id: options.id, retry: BATCH.retry })
      .mapValues((value, { source }) => (source.topic === topic ? fail() : value.toUpperCase()))
      .to(out);

    await send(['a']);
    await app.start();

    expect((await read(kafka, out, 1)).map(({ value }) => value)).toEqual(['A']);
  });

  it('forwards each record after any other error, filters once, and sends the results', async () => {
    const { kafka, app, topic, options, send } = await stage();
    const out = await createTopic(kafka);
    const [filtered, sources] = [[], new Set()];
    const filter = (value) => filtered.push(value) && value !== 'noise';
    const sendTo = (_result, record) => sources.add(record.topic) && out;

    app.listen({ ...options, ...BATCH, filter, sendTo }, (values, { records }) =>
      records[0].topic === topic ? fail() : values.map((value) => value.toUpperCase()),
    );

    await send(['a', 'noise', 'b']);
    await app.start();

    expect((await read(kafka, out, 2)).map(({ value }) => value)).toEqual(['A', 'B']);
    expect(filtered).toEqual(['a', 'noise', 'b']);
    expect([...sources]).toEqual([topic]);
  });

  it('cuts a batch before a record that is not due, and does not hold other partitions for it', async () => {
    const { kafka, app, topic, options, send } = await stage({ partitions: 3 });
    const retryTopic = await createTopic(kafka, { name: `${topic}-retry`, partitions: 3 });
    const handled: string[] = [];
    const early = [];
    const record = (value, partition, time) => ({
      topic: retryTopic,
      partition,
      value,
      headers: dueAt(time),
    });

    const listener = app.listen({ ...options, ...BATCH, batch: { maxWaitMs: 50 } }, (values, { records }) => {
      handled.push(...values);
      early.push(...records.filter((it) => backOffTimestampOf(it) > Date.now()));
    });

    await app.start();
    const [soon, never] = [Date.now() + 400, Date.now() + 3_600_000];

    await app
      .template()
      .sendAll([
        record('never', 0, never),
        record('due', 1, 1),
        record('soon', 1, soon),
        record('never', 1, never),
        record('behind', 1, 1),
        record('other', 2, 1),
      ]);

    await until(() => handled.includes('soon'));
    await send(['main']);
    await until(() => handled.includes('main'));
    await listener.stop();

    const offsets = await kafka.admin.listGroupOffsets(`${options.id}-retry`);
    expect(handled.toSorted()).toEqual(['due', 'main', 'other', 'soon']);
    expect(early).toEqual([]);
    expect(offsets.find(({ partition }) => partition === 1).offset).toBe(2n);
  });

  it('counts the attempts of each record of a batch on their own', async () => {
    const { kafka, app, topic, options } = await stage();
    const retryTopic = await createTopic(kafka, { name: `${topic}-retry` });
    const calls = [];

    await app.template().sendAll([
      { topic: retryTopic, value: 'second', headers: dueAt(1, 2) },
      { topic: retryTopic, value: 'third', headers: dueAt(1, 3) },
    ]);

    app.listen({ ...options, ...BATCH }, (values) => calls.push(values) && fail());
    await app.start();

    expect((await read(kafka, `${topic}-dlt`, 2)).map(({ value }) => value)).toEqual(['third', 'second']);
    expect(calls).toEqual([['second', 'third'], ['second']]);
  });

  it('keeps manual acks and the errorHandler in the retry tier', async () => {
    const { kafka, app, id, options, send } = await stage();
    const failures = [];
    const errorHandler = (error, { attempts, records }) => {
      failures.push(...records.map(({ value }) => `${value}#${attempts}`));
      throw error;
    };

    app.listen({ ...options, ...BATCH, ackMode: 'manual', errorHandler }, (_values, { attempt, ack }) =>
      attempt < 3 ? fail() : ack(),
    );

    await send(['a']);
    await app.start();
    await until(async () => (await kafka.admin.listGroupOffsets(`${id}-retry`))[0]?.offset === 2n);

    expect(failures).toEqual(['a#1', 'a#2']);
  });
});
