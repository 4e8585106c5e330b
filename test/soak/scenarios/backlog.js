// Slow handlers face far more than fits in their buffers, and must hold no more than docs/resources.md says.
import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { Kafka } from '../../../dist/esm/index.js';
import { MIB, toMib } from '../report.js';
import { Subject } from '../subject.js';

const PARTITIONS = 250;
const VALUE_BYTES = 1000;
const BATCH_BYTES = { plain: MIB / 4, packed: 4 * MIB };
const PREFETCH_BYTES = 16 * MIB;
const SAMPLES = 10;
const SAMPLE_EVERY_MS = 700;

/** Each reader, and how many partitions it may be in the middle of because of what its handler is doing. */
const READERS = {
  consumer: 1,
  'consumer of batches': 1,
  'consumer that keeps records': 1,
  'serial listener': 1,
  'listener that keeps records': 1,
  'listener, parallel by partition': 10,
  'listener, parallel by key': 10,
  'batch listener': 1,
  'listener with late acks': 1,
  'share listener': 10,
};

export async function backlog({ cluster: { bootstrapServers }, report, gigabytes, only }) {
  const table = {};

  for (const topic of ['plain', 'packed']) {
    const readers = Object.keys(READERS).filter((reader) => `${reader} (${topic})`.includes(only));
    if (readers.length > 0) await fill(bootstrapServers, topic, gigabytes * 1e9);

    for (const reader of readers) {
      const name = `${reader} (${topic})`;
      const subject = await Subject.start(name, 'slow-reader', { bootstrapServers, reader, topic }, report);
      const { peak, records } = await watch(subject);
      const bound = boundOf(reader, topic);

      table[name] = { 'peak MiB': toMib(peak), 'bound MiB': toMib(bound), records };
      console.error(name, JSON.stringify(table[name]));
      report.check(peak <= bound, `${name} held ${toMib(peak)} MiB, above ${toMib(bound)}.`);
      report.check(records > 0, `${name} got no record.`);
      await subject.close();
    }
  }

  console.table(table);
}

function boundOf(reader, topic) {
  const buffers = reader.includes('listener') ? 7 : 5;
  const keptResponses = reader === 'consumer that keeps records' ? 5 * (PREFETCH_BYTES / 2) : 0;

  // A decoded record's objects add about half to these records' bytes.
  return buffers * PREFETCH_BYTES + READERS[reader] * 1.5 * BATCH_BYTES[topic] + keptResponses;
}

async function watch(subject) {
  let [peak, records] = [0, 0];

  for (let sample = 0; sample < SAMPLES; sample++) {
    await sleep(SAMPLE_EVERY_MS);

    const { heap, external, atStart, counts } = await subject.ask('memory');
    peak = Math.max(peak, heap + external - atStart.heap - atStart.external);
    records = counts.records;
  }

  return { peak, records };
}

/** `plain` is random bytes. `packed` is zstd batches that expand several hundred times. */
async function fill(bootstrapServers, topic, bytes) {
  const kafka = new Kafka({ bootstrapServers });
  const isPacked = topic === 'packed';
  const batchSize = BATCH_BYTES[topic];
  const perBatch = Math.floor(batchSize / (VALUE_BYTES + 40));
  const batches = Math.ceil(bytes / VALUE_BYTES / perBatch);
  const value = isPacked ? Buffer.alloc(VALUE_BYTES, 'x') : randomBytes(VALUE_BYTES);

  function* records() {
    for (let batch = 0; batch < batches; batch++) {
      for (let index = 0; index < perBatch; index++) {
        yield { topic, partition: batch % PARTITIONS, key: `key-${index % 4}`, value };
      }
    }
  }

  console.error(`Writing ${bytes / 1e9} GB to ${PARTITIONS} partitions of "${topic}"…`);
  await kafka.admin.createTopics([{ name: topic, partitions: PARTITIONS }]);

  await kafka
    .producer({
      batchSize,
      maxRequestSize: 8 * MIB,
      lingerMs: 1000,
      compressionType: isPacked ? 'zstd' : 'none',
    })
    .sendAll(records())
    .finally(() => kafka.close());
}
