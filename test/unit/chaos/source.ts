/** The producer that feeds every workload, in bursts. */
import type { Random } from './random.js';
import { PlannedFailure } from '../../chaos/workloads/writing.js';
import { SendError, TransactionError } from '../../../src/index.js';
import { Mutex } from '../../../src/support/async.js';
import { REQUEST_TIMEOUT_MS, type Stage } from './stage.js';

export const INPUT = 'input';

/** With a `transactionalId`, each burst is a transaction, and some of them abort. */
export function startSource(
  stage: Stage,
  random: Random,
  { clientOptions = {}, keylessRate = 0, ...given } = {},
) {
  const { kafka, record } = stage.actor('source', clientOptions);

  const options = {
    lingerMs: random.pick([0, 0, 2, 10]),
    batchSize: random.pick([undefined, 150, 400]),
    bufferMemory: random.pick([undefined, undefined, 4096]),
    maxInFlightRequestsPerConnection: random.pick([1, 2, 5, 5]),
    compressionType: random.pick(['none', 'none', 'none', 'gzip', 'lz4']),
    retries: random.pick([undefined, undefined, undefined, 2]),
    metadataMaxIdleMs: random.pick([undefined, 1]),
    deliveryTimeoutMs: REQUEST_TIMEOUT_MS + random.pick([10, 60, 200]),
    maxBlockMs: REQUEST_TIMEOUT_MS + random.pick([-50, 200]),
    ...given,
  };

  let producer = kafka.producer(options);
  let [sent, transactions] = [0, 0];
  stage.note(`source: ${JSON.stringify(options)}`);

  async function sendOne(sender, transaction?: string) {
    const [topic, id] = [INPUT, `r${sent++}`];
    const key = random.chance(keylessRate) ? null : `k${random.between(0, 7)}`;

    record({ type: 'sending', topic, ids: [id], transaction });

    try {
      const { partition, offset } = await sender.send({
        topic,
        key,
        value: id.padEnd(random.between(8, 80)),
      });
      record({ type: 'acked', topic, places: [[id, partition, Number(offset)]] });
    } catch (error) {
      if (!(error instanceof SendError)) throw error;

      record({ type: 'refused', topic, ids: [id], outcome: error.outcome, code: error.code });
      stage.count(`send ${error.outcome}`);
    }
  }

  /** Its waves are a turn of the event loop apart, so that several requests are in flight. */
  async function burst(sender, transaction?: string) {
    const sends = [];

    for (let wave = random.pick([1, 1, 2, 3]); wave > 0; wave--) {
      for (let count = random.between(1, 6); count > 0; count--) sends.push(sendOne(sender, transaction));
      await new Promise(setImmediate);
    }

    await Promise.all(sends);
  }

  async function transact() {
    const transaction = `t${transactions++}`;
    let outcome = 'committed';

    try {
      await producer.transaction(async (tx) => {
        await burst(tx, transaction);
        if (random.chance(0.25)) throw new PlannedFailure();
        record({ type: 'committing', transaction });
      });
    } catch (error) {
      if (!(error instanceof PlannedFailure || error instanceof TransactionError)) throw error;

      stage.note(`source: ${error.message}`);
      outcome = error.outcome ?? 'aborted';

      if (error.fatal) {
        await producer.close({ timeoutMs: 0 });
        producer = kafka.producer(options);
      }
    }

    record({ type: 'ended', transaction, outcome });
    stage.count(`transaction ${outcome}`);
  }

  const turns = new Mutex();
  return () => ('transactionalId' in options ? turns.run(transact) : burst(producer));
}
