import { describe, expect, test } from 'vitest';
import { serdes } from '../../../src/index.js';
import { Deferred, ignore } from '../../../src/support/async.js';
import { numbers, proxied, scene, untilMore, valuesOf } from '../../support/consumers.js';
import { createTopic, readAll, take, uniqueName } from '../../support/kafka.js';
import { failureOf } from '../../support/network.js';
import { until } from '../../support/wait.js';

const ABORT = new Error('abort');
const unlessAbort = (error: unknown) => (error === ABORT ? undefined : Promise.reject(error));
const abort = () => Promise.reject(ABORT);

async function pipeline(count: number, options = {}) {
  const input = await scene({ count });
  const output = await createTopic(input.kafka);
  const producer = input.kafka.producer({ transactionalId: uniqueName('tx') });
  const reader = input.consumer({ enableAutoCommit: false, ...options });
  const transact = (work) => producer.transaction(work, { consumer: reader });

  return {
    ...input,
    output,
    producer,
    reader,
    transact,
    copied: async () => valuesOf(await readAll(input.kafka, output)),
    // A request for all of a group's offsets would pass over a partition whose first one is still pending.
    stored: async () => (await input.committed({ requireStable: true }))[0] ?? 0n,

    /** The exactly-once loop, up to the value `last`. */
    copyUpTo: async (last: string) => {
      for await (const { value } of reader) {
        await transact((tx) => tx.send({ topic: output, value }));
        if (value === last) break;
      }
    },
  };
}

describe('a loop inside a transaction with the option consumer', () => {
  test.each(['record', 'batch'])('has every %s come again after a failure', async (kind) => {
    const { reader, transact, output, copyUpTo, copied, stored } = await pipeline(6, { maxPollRecords: 2 });
    await reader.start();

    await transact(async (tx) => {
      for await (const item of kind === 'batch' ? reader.batches() : reader) {
        const values = valuesOf([item].flat());
        await tx.sendAll(values.map((value) => ({ topic: output, value })));
        if (values.includes('4')) throw ABORT;
      }
    }).catch(unlessAbort);

    // Neither of these has done anything about those records.
    await reader.commit();
    await transact(() => {});
    expect(await stored()).toBe(0n);

    await copyUpTo('5');
    expect(await copied()).toEqual(numbers(6));
  });

  test('gets its records after start(), and commits up to sendOffsets', async () => {
    const { reader, transact, stored } = await pipeline(4);
    await reader.start();

    await transact(async (tx) => {
      for await (const { value } of reader) {
        await tx.sendOffsets(reader);
        if (value === '1') break;
      }

      expect(valuesOf(await take(reader, 1))).toEqual(['2']);
    });

    expect(await stored()).toBe(2n);
  });

  test('commits its done records without sendOffsets, but not the one that it broke on', async () => {
    const { reader, transact, stored } = await pipeline(4);

    await transact(() => take(reader, 3));

    expect(await stored()).toBe(2n);
    expect(valuesOf(await take(reader, 1))).toEqual(['2']);
  });

  test('keeps its records from a commit() that is made meanwhile', async () => {
    const { reader, transact, stored } = await pipeline(4);

    await transact(async () => {
      for await (const { value } of reader) {
        await reader.commit();
        if (value === '2') throw ABORT;
      }
    }).catch(unlessAbort);

    expect(await stored()).toBe(0n);
  });

  test('has the records before a forward seek come again', async () => {
    const { reader, transact } = await pipeline(6);

    await transact(async () => {
      for await (const { value } of reader) {
        if (value === '2') reader.seek({ offset: -1 });
        if (value === '5') throw ABORT;
      }
    }).catch(unlessAbort);

    expect(valuesOf(await take(reader, 2))).toEqual(['0', '1']);
  });

  test('that ends on unreadable records loses no others to the seeks past them', async () => {
    const value = { deserialize: (bytes) => (Number(bytes) % 2 ? Promise.reject(ABORT) : `${bytes}`) };
    const { reader, transact, output, copied } = await pipeline(5, { value });
    const skipped: bigint[] = [];

    const work = async (tx) => {
      for await (const record of reader) {
        await tx.send({ topic: output, value: record.value });
        if (record.value === '4') return true;
      }

      return false;
    };

    const skip = ({ topic, partition, offset, nextOffset }) => {
      skipped.push(offset);
      reader.seek({ topic, partition, offset: nextOffset });
    };

    await until(() => transact(work).catch(skip));
    expect(skipped).toEqual([1n, 3n]);
    expect(await copied()).toEqual(['0', '2', '4']);
  });

  test('ends when a rebalance takes its partition, so that nothing is copied twice', async () => {
    const hook = { onPartitionsRevoked: () => reader.commit() };
    const { kafka, reader, consumer, transact, output, copyUpTo, copied } = await pipeline(3, hook);
    const other = consumer({ topics: [await createTopic(kafka)] });

    const error = await failureOf(
      transact(async (tx) => {
        for await (const { value } of reader) {
          await tx.send({ topic: output, value });
          if (value === '2') other.start().catch(ignore);
        }
      }),
    );

    expect(error).toMatchObject({ code: 'NOT_ASSIGNED' });
    await copyUpTo('2');
    expect(await copied()).toEqual(numbers(3));
  });
});

describe('the records of a failed transaction', () => {
  test('are not committed by the revoke hook', async () => {
    const hook = { onPartitionsRevoked: () => reader.commit() };
    const { kafka, reader, consumer, transact, stored } = await pipeline(3, hook);
    const other = consumer({ topics: [await createTopic(kafka)] });
    const batches: string[][] = [];

    for await (const records of reader.batches()) {
      if (batches.push(valuesOf(records)) > 1) break;

      await transact(async () => {
        other.start().catch(ignore);
        await until(() => reader.feed.assignment.all()[0].stage === 'revoking');
        throw ABORT;
      }).catch(unlessAbort);
    }

    expect(batches).toEqual([numbers(3), numbers(3)]);
    expect(await stored()).toBe(0n);
  });

  test('are not committed after the loop, or on closing from its body', async () => {
    const hook = { onPartitionsRevoked: () => reader.commit() };
    const { reader, transact, stored } = await pipeline(3, hook);

    for (const closes of [false, true]) {
      for await (const { value } of reader) {
        if (value !== '2') continue;

        await transact(abort).catch(unlessAbort);
        if (closes) await reader.close();
        break;
      }

      if (!closes) await reader.commit();
      expect(await stored()).toBe(0n);
    }
  });

  test('are not lost if enableAutoCommit was left on, and the loop ends with the reason', async () => {
    const { reader, transact, stored } = await pipeline(3, { enableAutoCommit: undefined });

    const loop = async () => {
      for await (const _ of reader) await transact(() => {}).catch(() => {});
    };

    await expect(loop()).rejects.toThrow('enableAutoCommit: false');
    await reader.close();
    expect(await stored()).toBe(0n);
  });

  test('come again if the producer was closed', async () => {
    const { reader, producer, transact } = await pipeline(2);
    const seen: string[] = [];
    await producer.close();

    for await (const { value } of reader) {
      if (seen.push(value) > 1) break;
      await expect(transact(() => {})).rejects.toMatchObject({ code: 'CLOSED' });
    }

    expect(seen).toEqual(['0', '0']);
  });

  test('are done if the body runs it again, or calls commit()', async () => {
    const { reader, transact } = await pipeline(3);
    const seen: string[] = [];

    for await (const { value } of reader) {
      if (seen.push(value) === 3) break;

      await transact(abort).catch(unlessAbort);
      await (value === '0' ? transact(() => {}) : reader.commit());
    }

    expect(seen).toEqual(numbers(3));
  });

  test('are passed by a seek that the body makes', async () => {
    const { reader, transact } = await pipeline(3);
    const seen: string[] = [];

    for await (const { value, offset } of reader) {
      if (seen.push(value) === 2) break;

      await transact(abort).catch(unlessAbort);
      reader.seek({ offset: offset + 1n });
    }

    expect(seen).toEqual(['0', '1']);
  });

  test('are not committed by a transaction that was queued behind it', async () => {
    const { reader, transact, stored } = await pipeline(2);
    const gate = new Deferred();
    const outcomes: Promise<unknown>[] = [];

    for await (const { value } of reader) {
      outcomes.push(failureOf(transact(() => value === '0' && gate.promise.then(abort))));
      if (value === '0') continue;

      gate.resolve();
      expect(await Promise.all(outcomes)).toMatchObject([ABORT, { code: 'OFFSETS_REWOUND' }]);
      break;
    }

    expect(await stored()).toBe(0n);
    expect(valuesOf(await take(reader, 1))).toEqual(['0']);
  });

  test.each([
    ['one pass', 500],
    ['several passes', 1],
  ])('come again after onError has skipped what follows them, in %s', async (_, maxPollRecords) => {
    const value = { deserialize: (bytes) => (`${bytes}` === '2' ? Promise.reject(ABORT) : `${bytes}`) };
    const onError = ({ topic, partition, nextOffset }) =>
      reader.seek({ topic, partition, offset: nextOffset });
    const { reader, transact } = await pipeline(4, { value, onError, maxPollRecords });
    const passes: string[][] = [];
    const gathered: string[] = [];

    for await (const records of reader.batches()) {
      gathered.push(...valuesOf(records));
      if (!gathered.includes('3')) continue;
      if (passes.push(gathered.splice(0)) > 1) break;

      await transact(abort).catch(unlessAbort);
    }

    expect(passes[1]).toEqual(['0', '1', '3']);
  });

  test('come again although an unreadable batch follows them in the same fetch', async () => {
    const onError = ({ topic, partition, nextOffset }) =>
      reader.seek({ topic, partition, offset: nextOffset });
    const options = { onError, maxDecompressedBytes: 100_000, value: serdes.string };
    const { kafka, topic, write, reader, transact } = await pipeline(2, options);
    const done: string[] = [];
    let passes = 0;

    await kafka.producer({ compressionType: 'gzip' }).send({ topic, value: 'x'.repeat(500_000) });
    await write(['3']);

    for await (const records of reader.batches()) {
      await transact(() => (++passes === 1 ? abort() : done.push(...valuesOf(records)))).catch(unlessAbort);
      if (done.includes('3')) break;
    }

    expect(done).toEqual(['0', '1', '3']);
  });
});

test('a transaction does not commit what a running loop is handed after the call', async () => {
  const { reader, write, transact, stored } = await pipeline(1);
  const seen: string[] = [];

  void (async () => {
    for await (const { value } of reader) seen.push(value);
  })();

  await until(() => seen.length === 1);
  await transact(() => write(['1']).then(() => until(() => seen.length === 2)));

  expect(await stored()).toBe(1n);
});

test('a transaction sends its offsets only once an earlier commit() has been answered', async () => {
  const { consumer, producer, stored } = await pipeline(2);
  const { proxy, client } = await proxied();
  const reader = consumer({ enableAutoCommit: false }, client);
  const gate = new Deferred();
  const commits: Promise<void>[] = [];

  void proxy.onNext('OffsetCommit', () => gate.promise);

  for await (const { value } of reader) {
    if (value === '0') {
      commits.push(reader.commit());
      continue;
    }

    commits.push(producer.transaction(() => {}, { consumer: reader }));
    await untilMore(proxy, 'Heartbeat', 3);
    gate.resolve();
    await Promise.all(commits);
    break;
  }

  expect(await stored()).toBe(2n);
});

describe('a failed call of tx aborts the transaction even if it was caught', () => {
  async function* broken(topic: string) {
    yield { topic, value: 'debit' };
    throw ABORT;
  }

  test.each([
    ['sendAll with an input that throws', (tx, topic) => tx.sendAll(broken(topic))],
    ['sendAll with no iterable', (tx) => tx.sendAll(7)],
    ['sendAll with a bad record', (tx, topic) => tx.sendAll([{ topic, value: 7 }])],
    ['send with a bad record', (tx, topic) => tx.send({ topic, partition: -2 })],
    ['sendOffsets with no consumer', (tx) => tx.sendOffsets({})],
    [
      'send with a signal that aborts',
      (tx, topic) => {
        const controller = new AbortController();
        const sent = tx.send({ topic, value: 'credit' }, { signal: controller.signal });
        controller.abort();
        return sent;
      },
    ],
  ])('%s', async (_, call) => {
    const { producer, output, copied } = await pipeline(0);

    const work = async (tx) => {
      await tx.send({ topic: output, value: 'first' });
      await call(tx, output).catch(() => {});
    };

    expect(await failureOf(producer.transaction(work))).toMatchObject({ outcome: 'aborted', fatal: false });
    await producer.transaction((tx) => tx.send({ topic: output, value: 'next' }));
    expect(await copied()).toEqual(['next']);
  });

  test('as does a sendAll that is still reading its input, whose late failure spares the next', async () => {
    const { producer, output, copied } = await pipeline(0);
    const gate = new Deferred();
    let sent;

    async function* slow() {
      yield { topic: output, value: 'debit' };
      await gate.promise;
      yield { topic: output, value: 'credit' };
    }

    await expect(producer.transaction((tx) => void (sent = tx.sendAll(slow())))).rejects.toThrow('Await');

    await producer.transaction(async (tx) => {
      gate.resolve();
      await failureOf(sent);
      await tx.send({ topic: output, value: 'next' });
    });

    expect(await copied()).toEqual(['next']);
  });

  test('and what its input threw is thrown as it is', async () => {
    const { producer, output } = await pipeline(0);
    expect(await failureOf(producer.transaction((tx) => tx.sendAll(broken(output))))).toBe(ABORT);
  });
});
