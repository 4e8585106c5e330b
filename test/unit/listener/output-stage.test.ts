/** A listener's outputs, on a cluster that refuses or delays them. */
import { describe, expect, it } from 'vitest';
import { deadLetter } from '../../../src/index.js';
import { createTopic, readValues } from '../../support/kafka.js';
import { eventsOf, fail, stage } from '../../support/listeners.js';
import { KafkaProxy } from '../../support/proxy.js';
import { until } from '../../support/wait.js';
import { startCluster } from '../error-codes/write-stage.js';

const DEAD_LETTERS = { retry: { attempts: 1 }, recover: deadLetter() };

async function outputStage(options = {}) {
  const cluster = await startCluster();
  const proxy = await KafkaProxy.start(cluster.bootstrapServers);
  const staged = await stage({ client: proxy.clientOptions, ...options });
  const valuesOf = (topic) => readValues(staged.kafka, topic);

  return { ...staged, cluster, proxy, valuesOf, sendTo: await createTopic(staged.kafka) };
}

describe('a result that Kafka refuses for its own reasons', () => {
  it('keeps the records before a nack from being committed', async () => {
    const { cluster, app, options, sendTo, send, committed, untilCommitted, valuesOf } = await outputStage();

    await send(['a', 'b', 'c', 'd']);
    const outage = cluster.failNext('Produce', 'TOPIC_AUTHORIZATION_FAILED', { times: Infinity });

    const listener = app.listen({ ...options, batch: true, sendTo }, (values, { nack }) => {
      if (values[0] === 'a') nack(1, 2);
      return values;
    });

    await app.start();
    await until(() => !listener.health().healthy);
    expect(await committed()).toEqual([0]);

    outage.cancel();
    await untilCommitted(4);
    expect(await valuesOf(sendTo)).toEqual(['a', 'b', 'c', 'd']);
  });

  it('is written again without another call, and spends no attempt', async () => {
    const { cluster, app, options, sendTo, send, untilCommitted, valuesOf } = await outputStage();
    const calls = [];
    const errors = eventsOf(app, 'error');

    await send(['a', 'b']);
    cluster.failNext('Produce', 'TOPIC_AUTHORIZATION_FAILED', { times: 2 });
    app.listen({ ...options, ...DEAD_LETTERS, sendTo }, (value) => (calls.push(value), value));
    await app.start();
    await untilCommitted(2);

    expect(calls).toEqual(['a', 'b']);
    expect(errors).toHaveLength(2);
    expect(await valuesOf(sendTo)).toEqual(['a', 'b']);
  });

  it.each([false, true])(
    'is not lost to a seek of its own handler, with transactional: %s',
    async (transactional) => {
      const { cluster, app, topic, options, sendTo, send, untilCommitted, valuesOf } = await outputStage();

      await send(['a', 'b', 'c']);
      cluster.failNext('Produce', 'TOPIC_AUTHORIZATION_FAILED');
      app.listen({ ...options, transactional, sendTo }, (value, { seek }) => {
        if (value === 'a') seek({ topic, partition: 0, offset: 2 });
        return value;
      });
      await app.start();
      await untilCommitted(3);

      expect(await valuesOf(sendTo)).toEqual(['a', 'c']);
    },
  );

  it('shows in health while it waits', async () => {
    const { cluster, app, options, sendTo, send, untilCommitted } = await outputStage();

    await send(['a']);
    const outage = cluster.failNext('Produce', 'NOT_ENOUGH_REPLICAS', { times: Infinity });
    const listener = app.listen({ ...options, sendTo }, (value) => value);
    await app.start();

    const problem = await until(() => listener.health().problems[0]);
    expect(problem).toEqual({ code: 'WRITE_STALLED', message: expect.stringContaining(sendTo) });

    outage.cancel();
    await untilCommitted(1);
    expect(listener.health().healthy).toBe(true);
  });
});

describe("the application's producer options", () => {
  it('apply to templates, results and dead letters, which still wait for all replicas', async () => {
    const producer = { enableIdempotence: false, acks: 1 };
    const { proxy, app, options, sendTo, send, untilCommitted } = await outputStage({ producer });

    await send(['a', 'bad']);
    app.listen({ ...options, ...DEAD_LETTERS, sendTo }, (value) => (value === 'bad' ? fail() : value));
    await app.start();
    await untilCommitted(2);

    expect(proxy.requestsOf('InitProducerId')).toEqual([]);
    expect(proxy.requestsOf('Produce').map((exchange) => exchange.request().acks)).toEqual([1, -1, -1]);
  });

  it.each([false, true])(
    'have the partitioner see typed results and no dead letter, with transactional: %s',
    async (isExact) => {
      const asked = [];
      const partitioner = ({ key, value }) => void asked.push([key, value]);
      const { kafka, app, id, topic, sendTo, untilCommitted } = await outputStage({
        partitions: 2,
        producer: { partitioner },
      });
      const recover = deadLetter({ topic: await createTopic(kafka) });

      await kafka.producer().sendAll(['a', 'bad'].map((value) => ({ topic, partition: 1, key: 'k', value })));
      app
        .stream(topic, {
          id,
          ...DEAD_LETTERS,
          recover,
          guarantee: isExact ? 'exactly-once' : 'at-least-once',
        })
        .mapValues((value) => (value === 'bad' ? fail() : { value }))
        .to(sendTo);
      await app.start();
      await untilCommitted(0, 2);

      expect(asked).toEqual([['k', { value: 'a' }]]);
    },
  );

  it('that rule out idempotence do not keep transactions from working', async () => {
    const producer = { acks: 1, maxInFlightRequestsPerConnection: 10 };
    const { app, topic, options, sendTo, untilCommitted, valuesOf } = await outputStage({ producer });

    await app.template({ transactionalIdPrefix: 'tx-' }).transaction((tx) => tx.send({ topic, value: 'a' }));
    app.listen({ ...options, transactional: true, sendTo }, (value) => value);
    await app.start();
    await untilCommitted(2);

    expect(await valuesOf(sendTo)).toEqual(['a']);
  });

  it('are not needed to dead-letter on a cluster that denies producer ids', async () => {
    const { cluster, logger, app, topic, options, send, untilCommitted } = await outputStage();

    await send(['bad']);
    const denial = cluster.failNext('InitProducerId', 'CLUSTER_AUTHORIZATION_FAILED', { times: Infinity });
    app.listen({ ...options, ...DEAD_LETTERS }, () => fail());
    await app.start();
    await untilCommitted(1);
    denial.cancel();

    expect(logger.lines.flatMap(({ level, message }) => (level === 'warn' ? [message] : []))).toEqual([
      expect.stringContaining('denies this client idempotent writes'),
      expect.stringContaining(`to ${topic}-dlt`),
    ]);
  });
});

describe('a listener that is removed', () => {
  const sockets = () => process.getActiveResourcesInfo().filter((type) => type === 'TCPSocketWrap').length;

  it.each([
    ['sendTo', (app, options, sendTo) => app.listen({ ...options, sendTo }, (value) => value)],
    ['a pipeline', (app, { id, topics }, sink) => app.stream(topics, { id }).to(sink)],
  ])('closes the producer of %s', async (_what, register) => {
    const { kafka, app, id, options, sendTo, send } = await outputStage();

    const runOnce = async (round) => {
      const own = `${id}-${round}`;

      await register(app, { ...options, id: own }, sendTo).start();
      await until(async () => (await kafka.admin.listGroupOffsets(own))[0]?.offset === 1n);
      await app.remove(own);
    };

    await send(['a']);
    await runOnce(0);
    const before = sockets();

    for (const round of [1, 2, 3, 4, 5]) await runOnce(round);
    expect(await until(() => sockets() <= before, 'the sockets to close', 10_000)).toBe(true);
  });
});
