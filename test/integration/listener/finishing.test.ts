/** Where a record is finished, when features meet. */
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { BatchRecordError, deadLetter, serdes } from '../../../src/index.js';
import { createTopic, readValues } from '../../support/kafka.js';
import { eventsOf, fail, gate, stage } from '../../support/listeners.js';
import { until } from '../../support/wait.js';
import { shareStage } from './share-stage.js';

const TWICE = { attempts: 2, delayMs: 1 };

describe('a batch with sendTo', () => {
  it.each([
    ['the producer', {}, 2_000_000],
    ['the broker', { 'max.message.bytes': '2000' }, 5000],
  ])('writes each result once and in order, around one that %s refuses', async (_who, configs, size) => {
    const { kafka, app, options, send, untilCommitted } = await stage();
    const sendTo = await createTopic(kafka, { configs });
    const recovered = [];
    const recover = ({ value }, _error, { attempts }) => void recovered.push(`${value}#${attempts}`);

    await send(['v1', 'v2', 'big', 'v3', 'v4'].map((value) => ({ key: 'k', value })));
    app.listen({ ...options, batch: true, sendTo, retry: TWICE, recover }, (values) =>
      values.map((value) => (value === 'big' ? 'x'.repeat(size) : value)),
    );
    await app.start();
    await untilCommitted(5);

    expect(await readValues(kafka, sendTo)).toEqual(['v1', 'v2', 'v3', 'v4']);
    expect(recovered).toEqual(['big#2']);
  });

  it.each([
    ['all its results', (values) => values],
    ['only the results before the index', (values) => values.slice(0, 2)],
  ])('writes each result once if it nacks and returns %s', async (_what, resultsOf) => {
    const { kafka, app, options, send, untilCommitted } = await stage();
    const sendTo = await createTopic(kafka);

    await send(['a', 'b', 'c', 'd']);
    app.listen({ ...options, batch: true, sendTo }, (values, { nack }) => {
      if (values[0] !== 'a') return values;
      nack(1, 2);
      return resultsOf(values);
    });
    await app.start();
    await untilCommitted(4);

    expect(await readValues(kafka, sendTo)).toEqual(['a', 'b', 'c', 'd']);
  });

  it('does not finish the records before a nack whose results never came', async () => {
    const { kafka, app, options, send, untilCommitted } = await stage();
    const sendTo = await createTopic(kafka);

    await send(['a', 'b', 'c']);
    app.listen({ ...options, batch: true, sendTo, retry: { delayMs: 1 } }, (values, { nack, attempt }) => {
      if (attempt > 1) return values;
      nack(1, 2);
      throw new Error('after the nack');
    });
    await app.start();
    await untilCommitted(3);

    expect(await readValues(kafka, sendTo)).toEqual(['a', 'b', 'c']);
  });
});

describe('the results of a batch', () => {
  it('are read when the handler returns, though an async serde writes them later', async () => {
    const { kafka, app, options, send, untilCommitted } = await stage();
    const topic = await createTopic(kafka);
    const value = { serialize: async (result) => (await sleep(5), result.text) };

    await send(['a', 'b']);
    app.listen({ ...options, batch: true, sendTo: { topic, value } }, (values) => {
      const results = values.map((text) => ({ text }));
      setImmediate(() => results.forEach((result) => (result.text = 'changed')));
      return results;
    });
    await app.start();
    await untilCommitted(2);

    expect(await readValues(kafka, topic)).toEqual(['a', 'b']);
  });
});

describe('a pipeline', () => {
  it('does not repeat the outputs of a record whose later output is refused', async () => {
    const { kafka, app, id, topic, send, untilCommitted } = await stage();
    const sink = await createTopic(kafka);

    await send(['a', 'b']);
    app
      .stream(topic, { id, retry: { attempts: 3, delayMs: 1 }, recover: 'skip' })
      .flatMap((value) => [{ value }, { value: value === 'a' ? 'x'.repeat(2_000_000) : 'b2' }])
      .to(sink);
    await app.start();
    await untilCommitted(2);

    expect(await readValues(kafka, sink)).toEqual(['a', 'b', 'b2']);
  });

  it('goes on to the records behind a failure that an interceptor catches', async () => {
    const { kafka, app, id, topic, send, untilCommitted } = await stage();
    const sink = await createTopic(kafka);
    const interceptors = [(_context, next) => next().catch(() => undefined)];

    await send(['a', 'bad', 'c']);
    app
      .stream(topic, { id, interceptors, retry: TWICE, recover: 'skip' })
      .mapValues((value) => (value === 'bad' ? fail() : value))
      .to(sink);
    await app.start();
    await untilCommitted(3);

    expect(await readValues(kafka, sink)).toEqual(['a', 'c']);
  });
});

describe('the records of a batch', () => {
  it('each get their own attempts', async () => {
    const { app, options, send, untilCommitted } = await stage();
    const [calls, recovered] = [[], []];
    const recover = ({ value }) => void recovered.push(String(value));

    await send(['a', 'b']);
    app.listen({ ...options, batch: true, retry: TWICE, recover }, (values) => {
      if (calls.push(values.join('')) === 1) throw new BatchRecordError(0, new Error('a alone'));
      if (values.length > 1) throw new Error('both');
    });
    await app.start();
    await untilCommitted(2);

    expect({ calls, recovered }).toEqual({ calls: ['ab', 'ab', 'b'], recovered: ['a'] });
  });

  it('never move the commit back in a transaction with a filter and dead letters', async () => {
    const { kafka, app, topic, options, send, committed, untilCommitted } = await stage();
    const filter = (value) => value !== 'drop';

    await send(['drop', 'a', 'drop', 'b']);
    app.listen(
      { ...options, batch: true, transactional: true, filter, retry: TWICE, recover: deadLetter() },
      () => fail(),
    );
    await app.start();
    await untilCommitted(4);
    await app.stop();

    expect(await committed()).toEqual([4]);
    expect(await readValues(kafka, `${topic}-dlt`)).toEqual(['a', 'b']);
  });
});

describe('an interceptor', () => {
  it.each([
    ['drops its promise', (next) => void next()],
    ['drops it with a finally', (next) => void next().finally(() => {})],
    ['drops it with a then', (next) => void next().then(() => {})],
  ])('that %s, and outlasts the handler, does not hide the failure', async (_how, callNext) => {
    const { app, options, send, untilCommitted } = await stage();
    const recovered = [];
    const recover = (_record, error) => void recovered.push(error.message);
    const interceptors = [(_context, next) => sleep(20, callNext(next))];

    await send(['a']);
    app.listen({ ...options, interceptors, retry: TWICE, recover }, async () => fail());
    await app.start();
    await untilCommitted(1);

    expect(recovered).toEqual(['boom']);
  });

  it('may catch a failure and call next() again', async () => {
    const { kafka, app, options, send, untilCommitted } = await stage();
    const sendTo = await createTopic(kafka);
    const errors = eventsOf(app, 'error');
    let calls = 0;

    await send(['a']);
    app.listen({ ...options, sendTo, interceptors: [(_context, next) => next().catch(next)] }, (value) =>
      ++calls === 1 ? fail() : value,
    );
    await app.start();
    await untilCommitted(1);

    expect(await readValues(kafka, sendTo)).toEqual(['a']);
    expect(errors).toEqual([]);
  });

  it('that skips next() has handled the record, under manual acks too', async () => {
    const { app, options, send, untilCommitted } = await stage();
    const seen = [];
    const interceptors = [({ record }, next) => (record.value === 'skip' ? undefined : next())];

    await send(['skip', 'a']);
    app.listen(
      { ...options, ackMode: 'manual', interceptors },
      (value, { ack }) => (seen.push(value), ack()),
    );
    await app.start();
    await untilCommitted(2);

    expect(seen).toEqual(['a']);
  });
});

describe('a filter that drops duplicates', () => {
  const deduplicating = () => {
    const seen = new Set();
    return (value) => !seen.has(value) && Boolean(seen.add(value));
  };

  it.each([
    ['in place', stage, { retry: { delayMs: 1 } }],
    ['in a batch', stage, { retry: { delayMs: 1 }, batch: true }],
    ['through retry topics', stage, { retry: { delayMs: 1, topics: true } }],
    ['in a share group', shareStage, { retry: { delayMs: 1 } }],
  ])('does not drop a record that is retried %s', async (_how, stageOf, extra) => {
    const { app, options, send } = await stageOf();
    const attempts = [];

    await send(['a']);
    app.listen({ ...options, ...extra, filter: deduplicating() }, (_value, { attempt }) => {
      if (attempts.push(attempt) === 1) fail();
    });
    await app.start();
    await until(() => attempts.length === 2);

    expect(attempts).toEqual([1, 2]);
  });

  it('does not drop a failed record after its listener has started again', async () => {
    const { app, options, send, untilCommitted } = await stage();
    let calls = 0;

    const listener = app.listen({ ...options, retry: { delayMs: 60_000 }, filter: deduplicating() }, () => {
      if (++calls === 1) fail();
    });

    await send(['a', 'a']);
    await app.start();
    await until(() => calls === 1);
    await listener.stop();
    await listener.start();
    await untilCommitted(2);

    expect(calls).toBe(2);
  });

  it('is asked again on a retry topic if it threw', async () => {
    const { app, options, send } = await stage();
    const [asked, handled] = [[], []];
    const filter = (value) => (asked.push(value) === asked.indexOf(value) + 1 ? fail() : value === 'keep');

    await send(['drop', 'keep']);
    app.listen(
      { ...options, retry: { delayMs: 1, topics: true }, filter },
      (value) => void handled.push(value),
    );
    await app.start();
    await until(() => handled.length > 0);

    expect(asked.toSorted((a, b) => a.localeCompare(b))).toEqual(['drop', 'drop', 'keep', 'keep']);
    expect(handled).toEqual(['keep']);
  });
});

describe('on a retry topic', () => {
  it.each([
    ['to the end', () => ({ offset: 'end' })],
    ['in the topic of its record', ({ topic, partition }) => ({ topic, partition, offset: 'end' })],
  ])('a seek %s passes over no record that waits there', async (_where, targetOf) => {
    const { app, options, send, untilCommitted } = await stage();
    const allFailed = gate();
    const done = [];

    await send(['a', 'b', 'c']);
    app.listen(
      { ...options, retry: { topics: true, delayMs: 1 } },
      async (value, { attempt, seek, record }) => {
        if (attempt === 1) fail();

        await allFailed.passed;
        if (done.push(value) === 1) seek(targetOf(record));
      },
    );
    await app.start();
    await untilCommitted(3);
    allFailed.open();
    await until(() => done.length === 3);

    expect(done).toEqual(['a', 'b', 'c']);
  });

  it('serdes see the source topic, as they do for the dead-letter handler', async () => {
    const { app, topic, options, send } = await stage();
    const seen = [];
    const dltHandler = (value) => void seen.push(value);
    const retry = { topics: true, attempts: 2, delayMs: 1 };

    await send(['{"n":1}']);
    app.listen(
      { ...options, value: serdes.byTopic({ [topic]: serdes.json() }), retry, dltHandler },
      (value) => fail(new Error(String(seen.push(value)))),
    );
    await app.start();
    await until(() => seen.length === 3);

    expect(seen).toEqual([{ n: 1 }, { n: 1 }, { n: 1 }]);
  });
});
