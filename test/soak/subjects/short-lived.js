// Clients, producers, consumers and topics that last a moment, beside a producer and a consumer that see them all.
import { recordsFor, repeat } from './repeat.js';

export default async function (context) {
  const { kafka, connect, count, signal } = context;
  const steady = kafka.producer({ metadataMaxIdleMs: 10_000 });
  const reading = { autoOffsetReset: 'earliest', allowAutoCreateTopics: false };

  await kafka.admin.createTopics([{ name: 'lasting', partitions: 3 }]);
  await steady.sendAll(recordsFor('lasting', 30));

  const watcher = kafka.consumer({
    ...reading,
    groupId: 'watcher',
    topicPattern: /^brief-/,
    heartbeatIntervalMs: 500,
    onError() {},
  });

  count('watched records', 0);
  void (async () => {
    for await (const records of watcher.batches()) count('watched records', records.length);
  })();

  repeat(context, 'topics', 200, async (round) => {
    await kafka.admin.createTopics([{ name: `brief-${round}`, partitions: 3 }], { signal });
    await steady.sendAll(recordsFor(`brief-${round}`, 30), { signal });
    if (round >= 5) await kafka.admin.deleteTopics([`brief-${round - 5}`], { signal });
  });

  repeat(context, 'producers', 100, async (round) => {
    const producer = kafka.producer({
      compressionType: ['none', 'gzip', 'snappy', 'lz4', 'zstd'][round % 5],
    });
    await producer.sendAll(recordsFor('lasting', 5), { signal }).finally(() => producer.close());
  });

  repeat(context, 'consumers', 200, (round) => {
    const groupProtocol = round % 2 === 0 ? 'classic' : 'consumer';
    return readOne(
      kafka.consumer({ ...reading, groupId: `reader-${round}`, topics: 'lasting', groupProtocol }),
    );
  });

  repeat(context, 'share consumers', 500, () =>
    readOne(kafka.shareConsumer({ ...reading, groupId: 'sharers', topics: 'lasting' })),
  );

  repeat(context, 'clients', 200, async () => {
    const client = connect();
    await client
      .producer()
      .send({ topic: 'lasting', value: 'v' }, { signal })
      .finally(() => client.close());
  });
}

async function readOne(consumer) {
  try {
    await consumer[Symbol.asyncIterator]().next();
  } finally {
    await consumer.close();
  }
}
