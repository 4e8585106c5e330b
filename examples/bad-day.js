// A listener that waits out a database outage, and sets aside a record whose calls hang.
import { setTimeout as sleep } from 'node:timers/promises';
import { deadLetter, KafkaApplication } from 'klamm';

class DatabaseDown extends Error {}

export default async function badDay({ quietKafka: kafka, nameOf }) {
  const topic = nameOf('reports');
  const app = new KafkaApplication(kafka, { topics: [{ name: topic }, { name: `${topic}-dlt` }] });
  const options = {
    circuitBreaker: { isOutage: (error) => error instanceof DatabaseDown },
    callTimeoutMs: 300,
    retry: { attempts: 2 },
    recover: deadLetter(),
  };

  // More than the attempts of a record, but a call that fails in an outage does not count as one.
  let callsUntilUp = 4;

  app.listen({ id: nameOf('store'), topics: topic, ...options }, async (report, { signal }) => {
    if (callsUntilUp-- > 0) throw new DatabaseDown('the database is down');
    if (report === 'endless') await sleep(60_000, undefined, { signal });

    console.log(`Stored ${report}`);
  });

  const letter = new Promise((resolve) => {
    app.listen({ id: nameOf('audit'), topics: `${topic}-dlt` }, (_value, { record }) => resolve(record));
  });

  app.on('circuitBreaker', ({ state }) => console.log(`The circuit breaker is ${state}`));

  await app.start();
  await app.template().sendAll(['daily', 'endless'].map((value) => ({ topic, value })));

  const { value, headers } = await letter;
  console.log(`Dead letter ${value}: ${headers.getString('kafka_dlt-exception-message')}`);
  await app.stop();
}
