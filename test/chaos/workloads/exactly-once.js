/**
 * A transactional writer, and two stages that copy its records on: a listener in a KIP-848 group under KIP-890,
 * and a consumer's loop in a classic group under the older transaction protocol. All three abort at times.
 */
import { consume, listen, note } from './reading.js';
import { PlannedFailure, writeInTransactions } from './writing.js';

const TOPICS = ['exactly-once', 'exactly-once-middle', 'exactly-once-end'];
const [START, MIDDLE, END] = TOPICS;
const ABORT_ONE_IN = 20;
/** A stage catches up after a fault only if a transaction takes many bursts. */
const BATCH_SIZE = 5000;

export const exactlyOnce = {
  topics: TOPICS,

  promises: {
    written: [START],
    groups: [START, MIDDLE].map((topic) => ({ group: topic, topic, isTransactional: true })),
    copies: [
      { from: START, to: MIDDLE },
      { from: MIDDLE, to: END },
    ],
  },

  write: (context) => writeInTransactions(context, START),
  read: (context) => Promise.all([copyByListener(context), copyByLoop(context)]),
};

function copyByListener(context) {
  const options = {
    id: START,
    topics: START,
    groupProtocol: 'consumer',
    batch: { maxSize: BATCH_SIZE },
    transactional: {
      transactionalIdPrefix: `${MIDDLE}-${context.seat}-`,
      transactionTimeoutMs: context.timeouts.transactionMs,
    },
  };

  return listen(context, options, (_values, { records, tx }) => copy(context, tx, records, MIDDLE));
}

async function copyByLoop(context) {
  const { klamm, client, seat, timeouts } = context;
  const kafka = new klamm.Kafka({ ...client, maxApiVersions: { EndTxn: 4 } });
  const options = { transactionalId: `${END}-${seat}`, transactionTimeoutMs: timeouts.transactionMs };
  let producer = kafka.producer(options);

  async function transact(work, consumer) {
    try {
      await producer.transaction(work, { consumer });
    } catch (error) {
      if (!(error instanceof PlannedFailure || error instanceof klamm.TransactionError)) throw error;

      if (error.fatal) {
        await producer.close();
        producer = kafka.producer(options);
      }
    }
  }

  const copyBatch = (records, consumer) => transact((tx) => copy(context, tx, records, END), consumer);

  try {
    // This aborts what the seat's last holder left open.
    await transact(() => {});
    await consume(
      { ...context, kafka },
      { groupId: MIDDLE, topics: MIDDLE, enableAutoCommit: false, maxPollRecords: BATCH_SIZE },
      copyBatch,
    );
  } finally {
    await kafka.close();
  }
}

async function copy(context, tx, records, topic) {
  await tx.sendAll(records.map(({ key, value }) => ({ topic, key, value })));
  if (context.random.below(ABORT_ONE_IN) === 0) throw new PlannedFailure();

  note(context, 'handled', records[0].topic, records);
}
