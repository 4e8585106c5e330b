import { createServer } from 'node:http';
import { once } from 'node:events';
import { context, propagation, SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import { PrometheusExporter } from '@opentelemetry/exporter-prometheus';
import { MeterProvider } from '@opentelemetry/sdk-metrics';
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-node';
import { beforeEach, describe, expect, it, onTestFinished } from 'vitest';
import { deadLetter, KafkaHandler, KafkaListener } from '../../../src/index.js';
import { contextOf, instrumentKafka } from '../../../src/opentelemetry/index.js';
import { range, read } from '../../support/kafka.js';
import { fail, gate } from '../../support/listeners.js';
import { until } from '../../support/wait.js';
import { ORDERS, READER, setUp } from './support.js';

const exporter = new InMemorySpanExporter();
new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register();

const tracer = trace.getTracer('test');
const named = (name) => exporter.getFinishedSpans().filter((span) => span.name === name);
const idOf = (span) => span.spanContext().spanId;
const parentOf = (span) =>
  exporter.getFinishedSpans().find((it) => idOf(it) === span.parentSpanContext?.spanId);
const ancestry = (span) => (span ? [...ancestry(parentOf(span)), span.name] : []);

function inSpan(name, work: () => unknown = () => {}) {
  return tracer.startActiveSpan(name, async (span) => {
    try {
      return await work();
    } finally {
      span.end();
    }
  });
}

async function finished(name, count = 1) {
  await until(() => named(name).length >= count, `${count} of the span "${name}"`, 10_000);
  return named(name);
}

beforeEach(() => exporter.reset());

describe('traces', () => {
  beforeEach(() => instrumentKafka().stop);

  it('follow the messaging conventions, and hold what a handler does', async () => {
    const { app } = await setUp();
    const baggage = propagation.setBaggage(
      context.active(),
      propagation.createBaggage({ t: { value: 'acme' } }),
    );
    let tenant;

    app.listen(ORDERS, async () => {
      await new Promise(setImmediate);
      tenant = propagation.getActiveBaggage().getEntry('t').value;
      await inSpan('query');
    });
    await inSpan('boot', () => app.start());
    await context.with(baggage, () =>
      inSpan('request', () => app.template().send({ topic: 'orders', value: null })),
    );

    const [[process], [send]] = [await finished('process orders'), named('send orders')];
    const common = {
      'messaging.system': 'kafka',
      'messaging.client.id': 'shop',
      'messaging.destination.name': 'orders',
      'messaging.destination.partition.id': '0',
      'messaging.kafka.offset': 0,
      'messaging.kafka.message.tombstone': true,
    };
    const operation = (name) => ({ 'messaging.operation.name': name, 'messaging.operation.type': name });

    expect(ancestry(named('query')[0])).toEqual(['request', 'send orders', 'process orders', 'query']);
    expect([send.kind, process.kind, tenant]).toEqual([SpanKind.PRODUCER, SpanKind.CONSUMER, 'acme']);
    expect(send.attributes).toEqual({ ...common, ...operation('send') });
    expect(process.attributes).toEqual({
      ...common,
      ...operation('process'),
      'messaging.consumer.group.name': 'billing',
      'klamm.listener.id': 'billing',
      'messaging.client.id': 'shop-billing-0',
      'klamm.attempt': 1,
    });
  });

  it.each([
    ['share', { share: true }],
    ['transactional', { transactional: true }],
    ['parallel', { parallel: { max: 4, ordering: 'none' } }],
  ])('reach the handler of a %s listener', async (_kind, options) => {
    const { app, send } = await setUp();

    app.listen({ ...ORDERS, ...options }, (value) => inSpan(`work ${String(value)}`));
    for (const value of ['a', 'b']) await inSpan(value, () => send(value));
    await app.start();
    await finished('process orders', 2);

    for (const value of ['a', 'b'])
      expect(ancestry(named(`work ${value}`)[0])).toEqual([
        value,
        'send orders',
        'process orders',
        `work ${value}`,
      ]);
  });

  it('pass on a trace that is not sampled, and record nothing of it', async () => {
    const { app, producer } = await setUp();
    const traceId = 'a'.repeat(32);
    const headers = { traceparent: `00-${traceId}-${'b'.repeat(16)}-00` };
    const seen = [];

    app.listen({ ...ORDERS, sendTo: 'invoices' }, (value) => value);
    app.listen(
      { id: 'audit', topics: ['invoices'] },
      () => void seen.push(trace.getActiveSpan().spanContext()),
    );
    await app.start();
    await producer.send({ topic: 'orders', value: 'a', headers });
    await until(() => seen.length > 0, 'the invoice');
    await app.stop();

    expect(seen).toMatchObject([{ traceId, traceFlags: 0 }]);
    expect(exporter.getFinishedSpans()).toEqual([]);
  });

  it('reach the handler of a class-level listener', async () => {
    const { app, send } = await setUp();

    @KafkaListener(ORDERS)
    class Billing {
      @KafkaHandler({ isDefault: true })
      other() {
        return inSpan('work');
      }
    }

    app.register(new Billing());
    await send('a');
    await app.start();
    await finished('process orders');

    expect(ancestry(named('work')[0])).toEqual(['send orders', 'process orders', 'work']);
  });

  it.each([
    [
      'a batch listener',
      (app) => app.listen({ ...ORDERS, batch: true, sendTo: 'invoices' }, (values) => values),
    ],
    ['a stream', (app) => app.stream('orders', { fetchMaxWaitMs: 50 }).to('invoices')],
  ])("link %s to each send, and keep each result in its record's trace", async (_kind, declare) => {
    const { app, send } = await setUp();

    declare(app);
    for (const value of ['a', 'b']) await inSpan(value, () => send(value));
    await app.start();
    const [batch] = await finished('process orders');

    expect(ancestry(batch)).toEqual(['process orders']);
    expect(batch.attributes['messaging.batch.message_count']).toBe(2);
    expect(batch.links.map((link) => link.context.spanId)).toEqual(named('send orders').map(idOf));
    expect(named('send invoices').map(ancestry)).toEqual(
      ['a', 'b'].map((it) => [it, 'send orders', 'send invoices']),
    );
    expect(named('send invoices')[0].links[0].context.spanId).toBe(idOf(batch));
  });

  it('go through a request and its reply', async () => {
    const { app } = await setUp();

    app.listen({ ...ORDERS, sendTo: true }, (value) => value);
    await app.start();
    const template = app.replyingTemplate({ replyTopic: 'replies' });
    await inSpan('request', () => template.sendAndReceive({ topic: 'orders', value: 'a' }));
    await finished('process orders');

    expect(ancestry((await finished('process replies'))[0]).join(', ')).toBe(
      'request, send orders, process orders, send replies, process replies',
    );
  });

  it('go through retry topics to the dead letters, with one traceparent', async () => {
    const { kafka, app, send } = await setUp();

    app.listen({ ...ORDERS, retry: { attempts: 3, delayMs: 1, multiplier: 2, topics: true } }, () => fail());
    await app.start();
    await inSpan('request', () => send('a'));

    const [last] = await finished('send orders-dlt');
    const [{ headers }] = await read(kafka, 'orders-dlt', 1);
    const hops = ['orders', 'orders-retry-1', 'orders-retry-2'].flatMap((it) => [
      `send ${it}`,
      `process ${it}`,
    ]);

    expect(ancestry(last)).toEqual(['request', ...hops, 'send orders-dlt']);
    expect(headers.getAll('traceparent').map(String)).toEqual([
      `00-${last.spanContext().traceId}-${idOf(last)}-01`,
    ]);
    expect(parentOf(last)).toMatchObject({
      status: { code: SpanStatusCode.ERROR, message: 'boom' },
      attributes: { 'error.type': 'Error', 'klamm.attempt': 3 },
      events: [{ name: 'exception' }],
    });
  });

  it('hold what a recovery does', async () => {
    const { app, send } = await setUp();

    app.listen({ ...ORDERS, retry: { attempts: 1 }, recover: () => inSpan('mend') }, async () => fail());
    await send('a');
    await app.start();

    expect(ancestry((await finished('mend'))[0])).toEqual(['send orders', 'process orders', 'mend']);
  });

  it('keep the right parent for sends that wait for metadata, a serde and memory', async () => {
    const { kafka } = await setUp();
    const value = { serialize: async (text) => text.padEnd(2000) };
    const producer = kafka.producer({ value, bufferMemory: 8192, batchSize: 2048 });

    await Promise.all(
      range(20).map((at) => inSpan(`${at}`, () => producer.send({ topic: 'orders', value: `${at}` }))),
    );

    const parents = (await read(kafka, 'orders', 20)).map(({ headers }) =>
      parentOf(named('send orders').find((span) => headers.getString('traceparent').includes(idOf(span)))),
    );
    expect(parents.map(({ name }) => name)).toEqual(range(20).map(String));
  });

  it("carry on the trace in a record's own headers only if no span is active", async () => {
    const { kafka, producer } = await setUp();
    const traceId = 'a'.repeat(32);
    const headers = Object.freeze({ traceparent: `00-${traceId}-${'b'.repeat(16)}-01`, tracestate: 'old=1' });
    const record = Object.freeze({ topic: 'orders', value: 'a', headers });

    await producer.send(record);
    await inSpan('request', () => producer.send(record));
    const [outbox, fresh] = await read(kafka, 'orders', 2);

    expect(outbox.headers.toJSON()).toEqual([
      ['traceparent', expect.stringContaining(traceId)],
      ['tracestate', 'old=1'],
    ]);
    expect(fresh.headers.toJSON()).toEqual([
      ['traceparent', expect.stringContaining(named('request')[0].spanContext().traceId)],
    ]);
  });

  it('end as failures whatever a handler throws', async () => {
    const { app, send } = await setUp();
    const { proxy, revoke } = Proxy.revocable({}, {});
    const unreadable = Object.defineProperty(new Error('odd'), 'code', { get: () => fail() });
    const thrown = [
      null,
      'text',
      Object.assign(new Error('odd'), { constructor: undefined }),
      unreadable,
      proxy,
    ];

    revoke();
    app.listen({ ...ORDERS, retry: { attempts: 1 }, recover: 'skip' }, (at) => fail(thrown[Number(at)]));
    await send(...range(thrown.length).map(String));
    await app.start();

    for (const { status, attributes } of await finished('process orders', thrown.length))
      expect([status.code, attributes['error.type']]).toEqual([SpanStatusCode.ERROR, '_OTHER']);
  });

  it('mark a send that fails', async () => {
    const { cluster, send } = await setUp();

    cluster.failNext('Produce', 'TOPIC_AUTHORIZATION_FAILED');
    await expect(send('a')).rejects.toThrow('orders');

    expect(named('send orders')).toMatchObject([
      { status: { code: SpanStatusCode.ERROR }, attributes: { 'error.type': 'TOPIC_AUTHORIZATION_FAILED' } },
    ]);
  });

  it.each([
    ['records', (consumer) => consumer, ['send orders', 'process orders', 'work']],
    ['batches', (consumer) => consumer.batches(), ['process orders', 'work']],
  ])('give a loop over %s its span by contextOf', async (_kind, itemsOf, expected) => {
    const { kafka, send } = await setUp();
    await send('a');

    for await (const item of itemsOf(kafka.consumer(READER))) {
      await context.with(contextOf(item), () => inSpan('work'));
      break;
    }

    expect(ancestry(named('work')[0])).toEqual(expected);
  });

  it('cannot be started twice', () => {
    expect(() => instrumentKafka()).toThrow('running already');
  });
});

it('leaves records alone once it is stopped', async () => {
  const { kafka, send } = await setUp();

  instrumentKafka().stop();
  await send('a');

  expect((await read(kafka, 'orders', 1))[0].headers.size).toBe(0);
  expect(exporter.getFinishedSpans()).toEqual([]);
});

it('takes no parent from a broken header, nor from whoever started the listener', async () => {
  const { app, producer } = await setUp();
  await producer.send({ topic: 'orders', value: 'a', headers: { traceparent: 'x', tracestate: null } });
  onTestFinished(instrumentKafka().stop);

  app.listen(ORDERS, () => {});
  await inSpan('boot', () => app.start());

  expect((await finished('process orders'))[0].parentSpanContext).toBeUndefined();
});

it('gives Prometheus its metrics', async () => {
  const prometheus = new PrometheusExporter({ preventServerStart: true });
  const server = createServer((request, response) => prometheus.getMetricsRequestHandler(request, response));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  onTestFinished(
    instrumentKafka({ meterProvider: new MeterProvider({ readers: [prometheus] }), traces: false }).stop,
  );

  /** The values of the series that have this name and these labels. */
  const scrape = async (name, ...labels) => {
    const text = await (await fetch(`http://127.0.0.1:${server.address().port}/metrics`)).text();
    const lines = text
      .split('\n')
      .filter((line) => [`${name}{`, ...labels].every((part) => line.includes(part)));
    return lines.map((line) => Number(line.split(' ').at(-1)));
  };

  const { app, send } = await setUp();
  const [reached, stuck] = [gate(), gate()];

  app.listen({ ...ORDERS, retry: { attempts: 3, delayMs: 1 }, recover: deadLetter() }, (value) => {
    if (value === 'bad') fail(new TypeError('no'));
    return value === 'slow' ? (reached.open(), stuck.passed) : undefined;
  });
  await send('good', 'bad', 'slow', 'waits');
  await app.start();
  await reached.passed;

  const [group, topic] = ['messaging_consumer_group_name="billing"', 'messaging_destination_name="orders"'];

  expect(await scrape('messaging_client_sent_messages_total', topic)).toEqual([4]);
  expect(await scrape('messaging_client_operation_duration_count', topic)).toEqual([4]);
  expect(await scrape('messaging_client_consumed_messages_total', group, topic)).toEqual([5]);
  expect(await scrape('messaging_process_duration_count', group, 'error_type="TypeError"')).toEqual([3]);
  expect(await scrape('klamm_listener_retries_total', group, topic)).toEqual([2]);
  expect(await scrape('klamm_listener_dead_letters_total', group, topic)).toEqual([1]);
  expect(await scrape('klamm_consumer_rebalances_total', group, '"assigned"')).toEqual([1]);
  expect(await scrape('klamm_consumer_lag', group, topic)).toEqual([2]);

  // The partition is given up with its lag at 2, which is now another member's to report.
  await app.stop({ timeoutMs: 0 });
  stuck.open();

  expect(await scrape('klamm_consumer_lag', group)).toEqual([0]);

  const breaker = [
    'klamm_listener_circuit_breaker_open',
    'klamm_listener_id="guarded"',
    'error_type="RangeError"',
  ];
  const guarded = app.listen({ ...ORDERS, id: 'guarded', circuitBreaker: { isOutage: () => true } }, () =>
    fail(new RangeError('down')),
  );

  await guarded.start();
  await until(() => guarded.health().circuitBreaker === 'open');
  expect(await scrape(...breaker)).toEqual([1]);

  await guarded.stop();
  expect(await scrape(...breaker)).toEqual([0]);
  expect(exporter.getFinishedSpans()).toEqual([]);
});
