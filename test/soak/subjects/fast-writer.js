// A producer with default buffers. It connects, and starts its flood at the first question after that.
import { setTimeout as sleep } from 'node:timers/promises';
import { KafkaApplication } from '../../../dist/esm/index.js';

const VALUE_BYTES = 2000;
const RECORDS_PER_TURN = 100;

export default async function ({ kafka, writer, count, signal }) {
  const topic = writer.includes('unknown') ? 'missing' : 'sink';
  const options = writer.includes('serde') ? { value: { serialize: async (value) => value } } : {};
  const onError = ({ failures }) => count('refused', failures?.length);

  const producer = writer.includes('template')
    ? new KafkaApplication(kafka).template({ defaultTopic: topic, onSuccess() {} })
    : kafka.producer(options);

  // These have few records under way, so it takes large ones to fill the buffer.
  const valueBytes = /callers|template's/.test(writer) ? 200 * VALUE_BYTES : VALUE_BYTES;
  const next = () => (count('offered'), { topic, value: Buffer.alloc(valueBytes) });

  function* endless() {
    while (!signal.aborted) yield next();
  }

  async function sendInTurn() {
    for (const record of endless()) await producer.send(record).catch(onError);
  }

  async function flood() {
    if (writer.includes('stream')) return producer.sendAll(endless()).catch(onError);

    if (writer.includes('callers')) return Promise.all(Array.from({ length: 100 }, sendInTurn));

    while (!signal.aborted) {
      const records = Array.from({ length: RECORDS_PER_TURN }, next);

      if (writer.includes('arrays')) producer.sendAll(records).catch(onError);
      else for (const record of records) producer.send(record).catch(onError);

      await sleep(10);
    }
  }

  count('refused', 0);
  await producer.send({ topic: 'sink', value: 'first' });
  process.once('message', () => void flood());
}
