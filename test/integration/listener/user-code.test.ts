/** What handlers, interceptors and hooks may do to a listener without harm. */
import { tracingChannel } from 'node:diagnostics_channel';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { deadLetter, serdes } from '../../../src/index.js';
import { createTopic, read, readValues } from '../../support/kafka.js';
import { fail, gate, stage } from '../../support/listeners.js';
import { until } from '../../support/wait.js';
import { shareStage } from './share-stage.js';

const TWICE = { attempts: 2, delayMs: 1 };

describe('an interceptor', () => {
  it('that catches a failure has handled the record, under manual acks too', async () => {
    const { app, options, send, untilCommitted } = await stage();
    const caught = [];
    const interceptors = [(_context, next) => next().catch((error) => caught.push(error.message))];

    await send(['a']);
    app.listen({ ...options, ackMode: 'manual', interceptors }, () => fail());
    await app.start();
    await untilCommitted(1);

    expect(caught).toEqual(['boom']);
  });

  it('that fails after next() keeps that result from being sent', async () => {
    const { kafka, app, options, send, untilCommitted } = await stage();
    const sendTo = await createTopic(kafka);
    const again = (_context, next) => next().catch(next);
    const validate = async (_context, next) => (await next()) === 'invalid' && fail();
    const results = ['invalid', 'valid'];

    await send(['a']);
    app.listen({ ...options, sendTo, interceptors: [again, validate] }, () => results.shift());
    await app.start();
    await untilCommitted(1);

    expect(await readValues(kafka, sendTo)).toEqual(['valid']);
  });

  it("may give next() to Node's own code", async () => {
    const { app, options, send, untilCommitted } = await stage();
    const seen = [];
    const interceptors = [(_context, next) => Promise.prototype.then.call(next(), String)];
    const traced = [(_context, next) => tracingChannel('klamm-test').tracePromise(next, {})];

    await send(['a', 'b']);
    app.listen({ ...options, interceptors: [...interceptors, ...traced] }, (value) => seen.push(value));
    await app.start();
    await untilCommitted(2);

    expect(seen).toEqual(['a', 'b']);
  });
});

describe('code that changes what it is given', () => {
  it('changes neither the next attempt nor the dead letter', async () => {
    const { kafka, app, topic, options, send } = await stage();
    const seen = [];

    const spoil = (raw) => {
      raw.value.fill('x');
      for (const [name] of Array.from(raw.headers)) raw.headers.delete(name);
    };

    const errorHandler = (error, { record }) => (spoil(record), fail(error));
    const retry = { attempts: 3, delayMs: 1, topics: true };

    await send([{ value: 'abc', headers: { tenant: 't' } }]);
    app.listen({ ...options, value: serdes.bytes, retry, errorHandler }, (value, { raw }) => {
      seen.push(String(value));
      value.fill('y');
      spoil(raw);
      fail();
    });
    await app.start();

    const [letter] = await read(kafka, `${topic}-dlt`, 1);
    expect([letter.value, letter.headers.getString('tenant')]).toEqual(['abc', 't']);
    expect(seen).toEqual(['abc', 'abc', 'abc']);
  });
});

describe('a record that waits in a retry topic', () => {
  it('is routed by the name of its source topic', async () => {
    const { kafka, app, topic, options, send } = await stage();
    const sendTo = (_result, record) => `${record.topic}.out`;
    const recover = deadLetter({ topic: (record) => `${record.topic}.DLT` });

    await kafka.admin.createTopics([{ name: `${topic}.out` }]);
    await send(['late', 'bad']);
    app.listen({ ...options, sendTo, recover, retry: { ...TWICE, topics: true } }, (value, { attempt }) =>
      attempt === 1 || value === 'bad' ? fail() : value,
    );
    await app.start();

    expect((await read(kafka, `${topic}.out`, 1))[0].value).toBe('late');
    expect((await read(kafka, `${topic}.DLT`, 1))[0].value).toBe('bad');
  });

  it('may have its handler resume the main topic', async () => {
    const { app, topic, options, send, untilCommitted } = await stage();
    const seen = [];

    await send(['a', 'b']);
    app.listen({ ...options, retry: { ...TWICE, topics: true } }, (value, { pause, resume }) => {
      if (seen.push(value) > 1) return resume({ topic });
      pause({ topic });
      return fail();
    });
    await app.start();
    await untilCommitted(2);

    expect(seen).toEqual(['a', 'a', 'b']);
  });
});

describe("a handler that meets another record's DeserializationError", () => {
  it('gets all its attempts', async () => {
    const { kafka, app, topic, options, send, untilCommitted } = await stage();
    let calls = 0;

    await send(['not json']);
    app.listen({ ...options, retry: TWICE, recover: 'skip' }, () => {
      calls++;
      return read(kafka, topic, 1, { value: serdes.json() });
    });
    await app.start();
    await untilCommitted(1);

    expect(calls).toBe(2);
  });
});

describe('a late nack', () => {
  it('does not run beside a batch of its partition that was being gathered', async () => {
    const { app, options, send } = await stage();
    const batch = { maxSize: 10, maxWaitMs: 300 };
    const [calls, overlaps] = [[], []];
    let running = 0;

    app.listen({ ...options, batch, ackMode: 'manual', parallel: { max: 4 } }, async (values, { nack }) => {
      if (calls.push(values.join()) === 1)
        return void send(['b'])
          .then(() => sleep(100))
          .then(() => nack());

      overlaps.push(running++);
      await sleep(400);
      running--;
    });

    await send(['a']);
    await app.start();
    await until(() => calls.length === 3);

    expect(overlaps).toEqual([0, 0]);
  });

  it('in an automatic ack mode is ignored with a warning', async () => {
    const { app, logger, options, send, untilCommitted } = await stage();
    let context;

    await send(['a']);
    app.listen(options, (_value, given) => (context = given));
    await app.start();
    await untilCommitted(1);
    context.nack();

    expect(logger.lines.at(-1)).toMatchObject({
      level: 'warn',
      message: expect.stringContaining('ignores a nack()'),
    });
  });
});

describe('a hook', () => {
  it('that hangs shows in health', async () => {
    const { app, options } = await stage();
    const end = gate();
    const listener = app.listen(
      { ...options, maxPollIntervalMs: 1000, onPartitionsAssigned: () => end.passed },
      fail,
    );

    listener.start().catch(() => {});
    const problem = await until(() => listener.health().problems[0]);
    end.open();

    expect(problem.code).toBe('MAX_POLL_INTERVAL_EXCEEDED');
  });

  it("may await the application's start", async () => {
    const { app, options } = await stage();

    app.listen({ ...options, onPartitionsAssigned: () => app.start() }, fail);
    await app.start();

    expect(app.health().healthy).toBe(true);
  });
});

describe('a handler that hangs in its transaction', () => {
  it('has it aborted by a stop, so that readers go on', async () => {
    const { kafka, app, options, send } = await stage();
    const out = await createTopic(kafka);
    const end = gate();
    let hasSent = false;

    app.listen({ ...options, transactional: { transactionTimeoutMs: 600_000 } }, async (_value, { tx }) => {
      await tx.send({ topic: out, value: 'aborted' });
      hasSent = true;
      await end.passed;
      void tx.send({ topic: out, value: 'too late' });
    });

    await send(['a']);
    await app.start();
    await until(() => hasSent);
    await app.stop({ timeoutMs: 0 });
    end.open();

    expect(await readValues(kafka, out)).toEqual([]);
  });
});

describe('a seek', () => {
  it('in a topic that the listener does not read fails', async () => {
    const { app, options } = await stage();
    const listener = app.listen(options, fail);

    await app.start();
    expect(() => listener.seek({ topic: 'typo', offset: 0 })).toThrow(/does not read that topic/);
  });
});

describe("a share listener with recover: 'stop'", () => {
  it('stops one delivery before the limit for a record that is nacked', async () => {
    const { app, options, send, leftovers } = await shareStage({ limit: 3 });
    const listener = app.listen({ ...options, recover: 'stop' }, (_value, { nack }) => nack());

    await send(['a']);
    await app.start();
    await until(() => listener.state === 'failed');
    await app.stop();

    expect(await leftovers()).toEqual(['a#3']);
  });
});
