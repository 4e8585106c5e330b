/** What the members of a group do with their records. */
import { sleep } from '../../../src/support/async.js';
import type { Random } from './random.js';
import { consume, listen, memberOptions, note } from '../../chaos/workloads/reading.js';
import { idOf, PlannedFailure } from '../../chaos/workloads/writing.js';
import { serdes, TransactionError } from '../../../src/index.js';
import type { Role } from './crew.js';
import { INPUT } from './source.js';
import { REQUEST_TIMEOUT_MS } from './stage.js';

export const GROUP = 'workers';
export const OUTPUT = 'output';

export function readingOptions(random: Random, protocol?: string) {
  return {
    groupId: GROUP,
    topics: [INPUT],
    autoOffsetReset: 'earliest',
    fetchMaxWaitMs: 250,
    maxPollRecords: random.pick([2, 10, 500]),
    maxPartitionFetchBytes: random.pick([300, undefined]),
    ...(protocol === 'KIP-848' ? { groupProtocol: 'consumer' } : protocol && { assignors: [protocol] }),
  };
}

export function transactionOptions(random: Random) {
  return {
    lingerMs: 0,
    transactionTimeoutMs: 4 * REQUEST_TIMEOUT_MS,
    deliveryTimeoutMs: REQUEST_TIMEOUT_MS + random.pick([10, 200]),
    maxBlockMs: REQUEST_TIMEOUT_MS + random.pick([-50, 200]),
  };
}

/** `isDoomed` names the records that fail at every attempt. Others fail at their first, with `failureRate`. */
export function listener(
  random: Random,
  options,
  { failureRate = 0.05, isDoomed = (_id: string) => false } = {},
): Role {
  return (member) =>
    listen(member, { ...options, clientIdPrefix: member.actor }, async (_, context) => {
      const { groupId, attempt } = context;
      const records = context.records ?? [context.record];

      if (options.transactional) for (const original of records) void context.tx.send(toCopy(original));
      await dawdle(random);

      if (isDoomed(idOf(records[0].value)) || (attempt === 1 && random.chance(failureRate))) {
        note(member, 'threw', groupId, records);
        throw new PlannedFailure();
      }

      if (!options.ackMode?.startsWith('manual')) return note(member, 'handled', groupId, records);

      // Acks come after the handler has returned, and so in any order.
      void dawdle(random).then(() => {
        note(member, 'handled', groupId, records);
        void context.ack();
      });
    });
}

export function consumerLoop(random: Random, options): Role {
  return (member) =>
    consume(member, { ...options, autoCommitIntervalMs: 20 }, async (records) => {
      await dawdle(random);
      note(member, 'handled', GROUP, records);
    });
}

/** The exactly-once loop of docs/consuming.md. After a failure the body carries on, or else another loop does. */
export function copyingLoop(random: Random, options): Role {
  const producerOptions = transactionOptions(random);

  return async (member) => {
    const { kafka, actor, signal } = member;
    const newProducer = () => kafka.producer({ ...producerOptions, transactionalId: actor });
    let producer = newProducer();

    const consumer = kafka.consumer({
      ...memberOptions(member, options),
      ...options,
      value: serdes.string,
      enableAutoCommit: false,
    });

    async function copy(records) {
      async function work(tx) {
        await tx.sendAll(records.map(toCopy));

        if (random.chance(0.05)) throw new PlannedFailure();
        note(member, 'handled', GROUP, records);
      }

      try {
        await producer.transaction(work, { consumer });
      } catch (error) {
        const mayCarryOn = error instanceof TransactionError && !error.fatal;
        if (!(error instanceof PlannedFailure || (mayCarryOn && random.chance(0.5)))) throw error;
      }
    }

    signal.addEventListener('abort', () => void consumer.close());

    while (!signal.aborted) {
      try {
        for await (const records of consumer.batches()) await copy(records);
      } catch (error) {
        if (!(error instanceof TransactionError)) throw error;
        if (!error.fatal) continue;

        await producer.close({ timeoutMs: 0 });
        producer = newProducer();
      }
    }
  };
}

/** Most calls are quick, and a few are still running when a fault or a commit comes. */
async function dawdle(random: Random) {
  if (random.chance(0.15)) await sleep(random.pick([1, 1, 3, 10, 30, 100]));
}

function toCopy({ key, value }) {
  return { topic: OUTPUT, key, value };
}
