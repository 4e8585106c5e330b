import { context, propagation, ROOT_CONTEXT, trace } from '@opentelemetry/api';
import { NodeTracerProvider } from '@opentelemetry/sdk-trace-node';
import { beforeEach, expect, it } from 'vitest';
import { instrumentKafka } from '../../../src/opentelemetry/index.js';
import { read } from '../../support/kafka.js';
import { setUp } from './support.js';

new NodeTracerProvider().register();
beforeEach(() => instrumentKafka().stop);

const traceparent = `00-${'a'.repeat(32)}-${'b'.repeat(16)}-01`;
const withBaggage = (entries) => propagation.setBaggage(ROOT_CONTEXT, propagation.createBaggage(entries));
const bob = withBaggage({ user: { value: 'bob' } });
const inSpan = (parent) => trace.setSpan(parent, trace.getTracer('test').startSpan('request'));

it.each([
  ['replaced by the active baggage', () => bob, 'user=bob'],
  ['replaced by that of the active span', () => inSpan(bob), 'user=bob'],
  ['removed if the active baggage is empty', () => withBaggage({}), undefined],
  ['removed with the trace that it belonged to', () => inSpan(ROOT_CONTEXT), undefined],
  ['kept if nothing is active', () => ROOT_CONTEXT, 'user=alice'],
])('a forwarded baggage header is %s', async (_name, active, baggage) => {
  const { kafka, producer } = await setUp();
  const record = { topic: 'orders', value: 'v', headers: { traceparent, baggage: 'user=alice' } };
  await context.with(active(), () => producer.send(record));

  const [{ headers }] = await read(kafka, 'orders', 1);
  expect(headers.getString('baggage')).toBe(baggage);
});
