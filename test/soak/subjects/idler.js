// A client with default options that has dealt with one record, and gets no more.
import { KafkaApplication } from '../../../dist/esm/index.js';

const LISTENERS = {
  listener: {},
  'KIP-848 listener': { groupProtocol: 'consumer' },
  'share listener': { share: true },
};

export default async function ({ kafka, client, count }) {
  const topic = client.replaceAll(' ', '-');
  const reading = { groupId: topic, topics: topic, autoOffsetReset: 'earliest' };

  countTimers(count);
  await kafka.admin.createTopics([{ name: topic, partitions: 6 }]);
  await kafka.producer().send({ topic, value: 'v' });

  if (client === 'producer and consumer') {
    const loop = kafka.consumer(reading)[Symbol.asyncIterator]();

    await loop.next();
    void loop.next();
  } else if (client in LISTENERS) {
    const app = new KafkaApplication(kafka);
    const handled = new Promise((resolve) => app.listen({ ...reading, ...LISTENERS[client] }, resolve));

    await Promise.all([app.start(), handled]);
  }
}

function countTimers(count) {
  count('timers', 0);

  for (const name of ['setTimeout', 'setInterval']) {
    const original = globalThis[name];

    globalThis[name] = (callback, ...rest) =>
      original((...values) => (count('timers'), callback(...values)), ...rest);
  }
}
