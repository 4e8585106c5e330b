/** Fake timers that advance by themselves run many callbacks in one tick, and move the clock between them. */
import { expect, it, onTestFinished, vi } from 'vitest';
import { Kafka, KafkaApplication } from '../../../src/index.js';
import { EmbeddedKafka, waitForCatchUp } from '../../../src/testing/index.js';

async function stage() {
  vi.useFakeTimers({ shouldAdvanceTime: true });

  const cluster = await EmbeddedKafka.start({ topics: [{ name: 'orders' }] });
  const kafka = new Kafka({ bootstrapServers: cluster.bootstrapServers });

  onTestFinished(async () => {
    await kafka.close();
    await cluster.stop();
    vi.useRealTimers();
  });

  await kafka.producer().send({ topic: 'orders', value: 'a' });
  return kafka;
}

it('a listener calls its handler under fake timers', async () => {
  const kafka = await stage();
  const app = new KafkaApplication(kafka);

  const value = new Promise((resolve) => {
    app.listen({ id: 'billing', topics: 'orders', autoOffsetReset: 'earliest' }, resolve);
  });
  await app.start();

  expect(await value).toBe('a');
});

it('waitForCatchUp does not take a record for a transaction marker under fake timers', async () => {
  const kafka = await stage();
  await kafka.admin.setGroupOffsets('billing', [{ topic: 'orders', partition: 0, offset: 0n }]);

  await expect(waitForCatchUp(kafka, 'billing', { timeoutMs: 2000 })).rejects.toThrow('lag 1');
});

it('a share consumer stays in its group when only setTimeout is faked, and is advanced by hand', async () => {
  const cluster = await EmbeddedKafka.start({ topics: [{ name: 'jobs' }] });
  const kafka = new Kafka({ bootstrapServers: cluster.bootstrapServers });

  onTestFinished(async () => {
    await kafka.close();
    await cluster.stop();
  });

  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'], shouldAdvanceTime: true });
  onTestFinished(() => void vi.useRealTimers());

  await kafka.shareConsumer({ groupId: 'workers', topics: 'jobs', autoOffsetReset: 'earliest' }).start();
  const sizes = new Set();

  // Twice the session timeout.
  for (let second = 0; second < 90; second++) {
    vi.advanceTimersByTime(1000);
    sizes.add((await kafka.admin.describeGroups(['workers']))[0].members.length);
  }

  expect([...sizes]).toEqual([1]);
});
