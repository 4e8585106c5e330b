// Producers go on as fast as they can while nothing is written, and must hold no more than docs/resources.md says.
import { setTimeout as sleep } from 'node:timers/promises';
import { Kafka } from '../../../dist/esm/index.js';
import { MIB, toMib } from '../report.js';
import { Subject } from '../subject.js';

const BUFFER_MEMORY = 32 * MIB;
const MAX_WAITING_BYTES = 64 * MIB;
const SAMPLES = 12;

/** Compiled code, connections, and the promises and timestamps of the records in batches. */
const OVERHEAD_BYTES = 16 * MIB;

/** An array and a template's listeners keep the caller's own records, with their objects, until they are written. */
const KEPT_BYTES = 1.5 * BUFFER_MEMORY;

/** Each writer, and what it may hold beside its batches. */
const WRITERS = {
  '100 callers who await': MAX_WAITING_BYTES,
  'sendAll of a stream': 0,
  "a template's stream": KEPT_BYTES,
  'sends without await': MAX_WAITING_BYTES,
  'arrays without await': MAX_WAITING_BYTES + KEPT_BYTES,
  'a template without await': MAX_WAITING_BYTES + KEPT_BYTES,
  'an async serde without await': MAX_WAITING_BYTES,
  'an unknown topic without await': MAX_WAITING_BYTES,
};

const FAULTS = {
  frozen: { begin: (cluster) => cluster.pause(1), end: (cluster) => cluster.resume(1) },
  dead: { begin: (cluster) => cluster.kill(1), end: (cluster) => cluster.restart(1) },
};

export async function outage({ cluster, report, only }) {
  const { bootstrapServers } = cluster;
  const kafka = new Kafka({ bootstrapServers });
  const table = {};

  await kafka.admin.createTopics([{ name: 'sink', partitions: 12 }]).finally(() => kafka.close());

  for (const [fault, { begin, end }] of Object.entries(FAULTS)) {
    const peaks = new Map();

    for (const writer of Object.keys(WRITERS).filter((name) => `${name} (${fault})`.includes(only))) {
      const subject = await Subject.start(
        `${writer} (${fault})`,
        'fast-writer',
        { bootstrapServers, writer },
        report,
      );
      peaks.set(subject, {
        bytes: 0,
        bound: BUFFER_MEMORY + OVERHEAD_BYTES + WRITERS[writer],
      });
    }

    if (peaks.size === 0) continue;
    await begin(cluster);

    for (let sample = 1; sample <= SAMPLES; sample++) {
      console.error(`[${sample}/${SAMPLES}] The broker is ${fault}.`);

      for (const [subject, peak] of peaks) {
        const { heap, external, atStart, counts } = await subject.ask('memory');
        Object.assign(peak, {
          bytes: Math.max(peak.bytes, heap + external - atStart.heap - atStart.external),
          counts,
        });
      }

      await sleep(1000);
    }

    for (const [subject, { bytes, bound, counts }] of peaks) {
      table[subject.name] = { 'peak MiB': toMib(bytes), 'bound MiB': toMib(bound), ...counts };
      report.check(bytes <= bound, `${subject.name} held ${toMib(bytes)} MiB, above ${toMib(bound)}.`);
      report.check(bytes >= BUFFER_MEMORY / 2, `${subject.name} never filled its buffer.`);
      await subject.close();
    }

    await end(cluster);
  }

  console.table(table);
}
