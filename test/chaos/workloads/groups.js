/** The workloads with one topic and one group, which both have the workload's name. */
import { setTimeout } from 'node:timers/promises';
import { consume, listen, note } from './reading.js';
import { writePlainly } from './writing.js';

const SLOW_ONE_IN = 500;

/** A producer that gives up within a fault, so that sends fail in both ways, and a plain consumer. */
export const producer = {
  ...oneGroup('producer', 'partition'),

  write(context) {
    const { deliveryMs } = context.timeouts;

    return writePlainly(context, 'producer', {
      deliveryTimeoutMs: deliveryMs,
      maxBlockMs: deliveryMs,
      requestTimeoutMs: Math.ceil(deliveryMs / 2),
      batchSize: 1024,
    });
  },

  read: (context) =>
    consume(
      context,
      { groupId: 'producer', topics: 'producer', autoCommitIntervalMs: 200 },
      async (records) => {
        await setTimeout(context.random.below(5));
        note(context, 'handled', 'producer', records);
      },
    ),
};

export function classic(assignor, options) {
  return listening(assignor, 'partition', { assignors: [assignor], ...options });
}

export const kip848 = listening('kip-848', 'partition', { groupProtocol: 'consumer' });

export const keyOrdered = listening(
  'key-ordered',
  'key',
  { assignors: ['cooperative-sticky'], parallel: { max: 32, ordering: 'key' } },
  { slowOneIn: 16 },
);

export const share = listening('share', undefined, {
  share: true,
  maxPollRecords: 2000,
  autoOffsetReset: 'earliest',
  parallel: { max: 8 },
});

function listening(name, order, options, { slowOneIn = SLOW_ONE_IN } = {}) {
  return {
    ...oneGroup(name, order),

    read: (context) =>
      listen(context, { id: name, topics: name, ...options }, async (_value, { record }) => {
        // A slow call gives a commit or a later record the chance to overtake it.
        if (context.random.below(slowOneIn) === 0) await setTimeout(context.random.below(20));
        note(context, 'handled', name, [record]);
      }),
  };
}

function oneGroup(name, order) {
  return {
    topics: [name],
    promises: { written: [name], groups: [{ group: name, topic: name, order }] },
    write: (context) => writePlainly(context, name, { compressionType: 'lz4' }),
  };
}
