import { afterEach, expect, it, vi } from 'vitest';
import { KafkaChannel } from '../../../src/client/network/kafka-channel.js';
import { application } from '../../support/listeners.js';
import { until } from '../../support/wait.js';
import { setUp } from './support.js';

const POLLS = 20;
const READING = { groupId: 'g', topics: 'a', autoOffsetReset: 'earliest', fetchMaxWaitMs: 1 };

afterEach(() => void vi.restoreAllMocks());

const listening = (options) => (kafka) => {
  const app = application(kafka, { listener: { heartbeatIntervalMs: undefined } });
  app.listen({ ...READING, ...options }, () => {});
  return app.start();
};

async function consuming(kafka) {
  const consumer = kafka.consumer(READING);

  await consumer.start();
  void consumer[Symbol.asyncIterator]().next();
}

it.each([
  ['consumer', consuming],
  ['listener', listening({})],
  ['share listener', listening({ share: true })],
])('an idle %s and producer set no timer but for the deadlines of requests', async (_, start) => {
  const { kafka } = await setUp(3);
  const request = vi.spyOn(KafkaChannel.prototype, 'request');
  const polls = () => request.mock.calls.filter(([api]) => /^(Share)?Fetch$/.test(api.name)).length;

  await kafka.producer().send({ topic: 'b', value: 'v' });
  await start(kafka);
  await until(() => polls() >= POLLS);

  const delays: number[] = [];
  const original = setTimeout;

  vi.spyOn(globalThis, 'setTimeout').mockImplementation((callback, ms, ...rest) => {
    if (!new Error().stack!.includes('/src/testing/')) delays.push(ms!);
    return original(callback, ms, ...rest);
  });

  request.mockClear();
  await until(() => polls() >= POLLS);

  // Each request has a deadline, and a heartbeat or a commit also has a pause before it.
  const requests = request.mock.calls.length;
  expect(delays.length).toBeLessThanOrEqual(requests + 2 * (requests - polls()) + 3);
  expect(delays.filter((ms) => !(ms >= 0 && ms < 2 ** 31))).toEqual([]);
});
