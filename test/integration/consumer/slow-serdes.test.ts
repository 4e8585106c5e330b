import { describe, expect, test } from 'vitest';
import { KafkaError } from '../../../src/index.js';
import { Deferred } from '../../../src/support/async.js';
import { numbers, scene, valuesOf } from '../../support/consumers.js';
import { connect, recordingLogger } from '../../support/kafka.js';
import { until } from '../../support/wait.js';

describe.each([
  ['records', (reader) => reader],
  ['batches', (reader) => reader.batches()],
])('a loop over %s', (_, loopOf) => {
  /** Its serde hangs on the first record until `gate` opens. */
  async function waiting() {
    const input = await scene({ count: 5 });
    const gate = new Deferred();
    const calls: string[] = [];

    const deserialize = (bytes) => {
      calls.push(`${bytes}`);
      return gate.promise.then(() => `${bytes}`);
    };

    const reader = input.consumer({ value: { deserialize } });
    const loop = loopOf(reader)[Symbol.asyncIterator]();
    const step = loop.next();

    await until(() => calls.length === 1);
    return { ...input, reader, loop, step, gate, calls };
  }

  test.each(['close()', 'return()'])('that waits for a serde ends on %s, with nothing done', async (how) => {
    const { reader, loop, step, gate, calls, committed } = await waiting();

    await (how === 'close()' ? reader.close() : loop.return());
    expect((await step).done).toBe(true);

    gate.resolve();
    await reader.close();
    expect(await committed()).toEqual([0n]);
    expect(calls).toEqual(['0']);
  });

  test('that waits for a serde ends when the consumer fails', async () => {
    const { reader, step } = await waiting();
    const failure = new KafkaError('FENCED_INSTANCE_ID', 'fenced');

    reader.feed.fail(failure);
    await expect(step).rejects.toBe(failure);
  });

  test('hands out nothing of a partition that was paused while a serde worked', async () => {
    const { topic, reader, step, gate } = await waiting();

    reader.pause();
    gate.resolve();
    await until(() => reader.position({ topic, partition: 0 }) === 0n);
    reader.resume();

    expect([(await step).value].flat()[0].value).toBe('0');
  });

  test("waits out a serde's outage, and neither skips the record nor commits past it", async () => {
    const logger = recordingLogger();
    const kafka = connect({ logger, retryBackoffMs: 5, retryBackoffMaxMs: 20 });
    const { consumer, committed } = await scene({ count: 4, kafka });
    const seen: string[] = [];
    const health: boolean[] = [];
    let isDown = true;

    const deserialize = async (bytes) => {
      if (`${bytes}` !== '2' || !isDown) return `${bytes}`;

      health.push(reader.health().healthy);
      throw new KafkaError('REGISTRY_DOWN', 'The registry is down.', { retriable: true });
    };

    const onError = ({ topic, partition, nextOffset }) =>
      reader.seek({ topic, partition, offset: nextOffset });
    const reader = consumer({ value: { deserialize }, onError, autoCommitIntervalMs: 10 });

    void (async () => {
      for await (const item of loopOf(reader)) seen.push(...valuesOf([item].flat()));
    })();

    await until(async () => health.length > 7 && (await committed())[0] === 2n);
    expect(health.slice(1)).not.toContain(true);
    expect(JSON.stringify(logger.lines)).toContain('The registry is down.');

    isDown = false;
    await until(() => seen.length === 4);
    expect(seen).toEqual(numbers(4));
    expect(reader.health().healthy).toBe(true);
  });
});
