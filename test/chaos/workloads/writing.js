import { setImmediate, setTimeout } from 'node:timers/promises';

const KEYS = 200;
const PADDING = '.'.repeat(80);
const MAX_OPEN_BURSTS = 20;
const ABORT_ONE_IN = 8;

/** Thrown to abort a transaction or to fail a record. */
export class PlannedFailure extends Error {
  message = 'A planned failure';
}

export const idOf = (value) => value.slice(0, value.indexOf(' '));
export const serialOf = (value) => Number.parseInt(value.slice(value.indexOf('#') + 1));

/** Sends bursts without waiting for the last, so that several batches of a partition are in flight. */
export async function writePlainly(context, topic, options) {
  const producer = context.kafka.producer(options);
  const open = [];

  for await (const records of bursts(context, topic)) {
    open.push(sendRecorded(context, producer, records));
    if (open.length > MAX_OPEN_BURSTS) await open.shift();
  }

  await Promise.all(open);
}

/** Sends each burst in a transaction, and aborts some of those once their records are in the log. */
export async function writeInTransactions(context, topic) {
  const { klamm, kafka, record, random, seat, timeouts } = context;
  const options = { transactionalId: `${topic}-${seat}`, transactionTimeoutMs: timeouts.transactionMs };
  let producer = kafka.producer(options);

  for await (const records of bursts(context, topic)) {
    const transaction = idOf(records[0].value);
    let outcome = 'committed';

    try {
      await producer.transaction(async (tx) => {
        await sendRecorded(context, tx, records, transaction);
        if (random.below(ABORT_ONE_IN) === 0) throw new PlannedFailure();

        record({ type: 'committing', transaction });
      });
    } catch (error) {
      if (!(error instanceof PlannedFailure || error instanceof klamm.TransactionError)) throw error;
      outcome = error.outcome ?? 'aborted';

      if (error.fatal) {
        await producer.close();
        producer = kafka.producer(options);
      }
    }

    record({ type: 'ended', transaction, outcome });
  }
}

async function* bursts({ actor, pace, random, signal }, topic) {
  for (let serial = 0; !signal.aborted;) {
    const due = performance.now() + random.between(0, 2 * pace.pauseMs);

    yield Array.from({ length: pace.burst }, () => ({
      topic,
      key: `k${random.below(KEYS)}`,
      value: `${actor}/${topic}#${serial++} ${PADDING}`,
    }));

    await setTimeout(Math.max(0, due - performance.now()));
  }
}

async function sendRecorded({ klamm, record }, sender, records, transaction) {
  const { topic } = records[0];
  const ids = records.map(({ value }) => idOf(value));
  const places = [];

  async function acknowledge(id, { partition, offset }) {
    if (places.push([id, partition, Number(offset)]) > 1) return;

    // All that one response acknowledges makes one event.
    await setImmediate();
    record({ type: 'acked', topic, places: places.splice(0) });
  }

  function refuse(id, error) {
    if (!(error instanceof klamm.SendError)) throw error;
    record({ type: 'refused', topic, ids: [id], outcome: error.outcome, code: error.code });
  }

  record({ type: 'sending', topic, ids, transaction });

  await Promise.all(
    ids.map((id, index) =>
      sender.send(records[index]).then(
        (metadata) => acknowledge(id, metadata),
        (error) => refuse(id, error),
      ),
    ),
  );
}
