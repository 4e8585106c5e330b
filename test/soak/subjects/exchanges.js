// Transactions that commit and abort, an exactly-once pipeline, and requests with and without a reply.
import { KafkaApplication } from '../../../dist/esm/index.js';
import { recordsFor, repeat } from './repeat.js';

export default async function (context) {
  const { kafka, count, signal } = context;
  const topics = ['ledger', 'copy', 'requests', 'replies', 'void'].map((name) => ({ name, partitions: 3 }));
  const app = new KafkaApplication(kafka, { topics });

  count('piped records', 0);
  app
    .stream('ledger', { guarantee: 'exactly-once' })
    .peek(() => count('piped records'))
    .to('copy');
  app.listen({ id: 'responder', topics: 'requests', sendTo: true }, (value) => value);
  await app.start();

  const ledger = app.template({ transactionalIdPrefix: 'ledger-' });
  const requester = app.replyingTemplate({ replyTopic: 'replies' });
  const changeOfMind = new Error('This transaction is to abort.');

  const write = (round) =>
    ledger.transaction(async (tx) => {
      await tx.sendAll(recordsFor('ledger', 10));
      if (round % 4 === 0) throw changeOfMind;
    });

  const ask = (topic, timeoutMs) => requester.sendAndReceive({ topic, value: 'ping' }, { timeoutMs, signal });
  const rethrowUnless = (isExpected) => (error) => (isExpected(error) ? undefined : Promise.reject(error));

  repeat(context, 'transactions', 100, (round) =>
    write(round).catch(rethrowUnless((error) => error === changeOfMind)),
  );
  repeat(context, 'replies', 30, () => ask('requests', 5000));
  repeat(context, 'timeouts', 0, () =>
    ask('void', 100).catch(rethrowUnless(({ code }) => /TIME/.test(code))),
  );
}
