// Sixteen consumers that poll empty topics as fast as a short fetch wait lets them.
import { onDiagnostic } from '../../../dist/esm/index.js';

export default async function ({ kafka, count }) {
  const names = Array.from({ length: 16 }, (_, index) => `empty-${index}`);
  await kafka.admin.createTopics(names.map((name) => ({ name, partitions: 2 })));

  count('connections', 0);
  onDiagnostic('klamm:connection', ({ type }) => type === 'opened' && count('connections'));

  for (const name of names) {
    const consumer = kafka.consumer({ groupId: name, topics: name, fetchMaxWaitMs: 25 });

    await consumer.start();
    void consumer[Symbol.asyncIterator]().next();
  }
}
