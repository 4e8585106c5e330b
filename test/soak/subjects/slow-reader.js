// A consumer or listener with default buffers, which takes a few thousand records a second at most.
import { setTimeout as sleep } from 'node:timers/promises';
import { KafkaApplication } from '../../../dist/esm/index.js';

const ACK_AFTER_MS = 3000;

const LISTENERS = {
  'listener, parallel by partition': { parallel: { max: 10 } },
  'listener, parallel by key': { parallel: { max: 10, ordering: 'key' } },
  'batch listener': { batch: true },
  'listener with late acks': { ackMode: 'manual' },
  'share listener': { share: true, parallel: { max: 10 } },
};

export default async function ({ kafka, reader, topic, count }) {
  const options = { groupId: `${reader} ${topic}`, topics: topic, autoOffsetReset: 'earliest' };
  const kept = [];
  let seen = 0;
  let onFirst;
  const hasBegun = new Promise((resolve) => (onFirst = resolve));

  async function handle(records) {
    count('records', records.length);
    onFirst();

    // A consumer's records are views of their responses, so it may keep only a few.
    if (reader.includes('keeps') && seen % 100 === 0) kept.push(records[0]);
    if (reader.includes('consumer') && kept.length > 5) kept.shift();

    if (++seen % 5 === 0 || records.length > 1 || reader in LISTENERS) await sleep(1 + records.length / 10);
  }

  async function consume(consumer) {
    if (reader.includes('batches')) for await (const records of consumer.batches()) await handle(records);
    else for await (const record of consumer) await handle([record]);
  }

  function ackLater(_value, { ack }) {
    count('records');
    onFirst();
    setTimeout(() => ack(), ACK_AFTER_MS).unref();
  }

  if (reader.includes('consumer')) {
    void consume(kafka.consumer(options));
  } else {
    const app = new KafkaApplication(kafka);
    const handler = reader.includes('acks')
      ? ackLater
      : (_value, { record, records }) => handle(records ?? [record]);

    app.listen({ ...options, ...LISTENERS[reader] }, handler);
    await app.start();
  }

  await hasBegun;
}
