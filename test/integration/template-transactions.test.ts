/** A template's transactions, with a consumer and in numbers. */
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { Condition } from '../../src/support/async.js';
import { scene, valuesOf } from '../support/consumers.js';
import { range, uniqueName } from '../support/kafka.js';
import { application, fail, gate } from '../support/listeners.js';

async function stage(options = {}) {
  const { kafka, consumer, ...rest } = await scene({ count: 2 });
  const template = application(kafka).template({ transactionalIdPrefix: uniqueName(), ...options });
  return { ...rest, template, consumer: consumer({ enableAutoCommit: false }) };
}

describe("a template's transaction", () => {
  test("commits its consumer's offsets, and has the records come again if it fails", async () => {
    const { template, consumer, committed } = await stage();
    const seen = [];

    for await (const record of consumer) {
      seen.push(record);
      await template.transaction(() => seen.length === 1 && fail(), { consumer }).catch(() => {});
      if (record.offset === 1n) break;
    }

    expect(valuesOf(seen)).toEqual(['0', '0', '1']);
    await expect.poll(committed).toEqual([2n]);
  });

  test('commits nothing past an earlier one with the same consumer that fails', async () => {
    const { template, consumer, committed } = await stage();
    const [loop, second] = [consumer[Symbol.asyncIterator](), gate()];

    await loop.next();
    const first = template.transaction(() => second.passed.then(() => fail()), { consumer });
    await loop.next();

    const outcomes = Promise.allSettled([first, template.transaction(() => {}, { consumer })]);
    second.open();

    expect(await outcomes).toMatchObject([{ status: 'rejected' }, { reason: { code: 'OFFSETS_REWOUND' } }]);
    expect(await committed()).toEqual([undefined]);
  });

  test('aborts if a record cannot even be read, although that is caught', async () => {
    const { template, topic } = await stage({ defaultTopic: 'unused' });
    const record = Object.defineProperty({}, 'topic', { enumerable: true, get: () => fail() });

    const transaction = template.transaction(async (tx) => {
      await tx.send({ topic, value: 'a' });
      await Promise.allSettled([(async () => tx.send(record))()]);
    });

    await expect(transaction).rejects.toMatchObject({ outcome: 'aborted' });
  });

  test('wakes only the next in line when it ends', async () => {
    const { template } = await stage({ maxTransactions: 1 });
    const waits = vi.spyOn(Condition.prototype, 'wait');
    onTestFinished(() => waits.mockRestore());

    const order = [];
    await Promise.all(range(100).map((index) => template.transaction(() => order.push(index))));

    expect(order).toEqual(range(100));
    expect(waits.mock.calls.length).toBeLessThan(200);
  });
});
