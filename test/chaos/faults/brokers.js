import { falseIfRefused, NODE_IDS } from '../stage.js';

const MAX_PARTITIONS = 6;
const COORDINATORS = {
  __consumer_offsets: 'group',
  __transaction_state: 'transaction',
  __share_group_state: 'share',
};

export const BROKER_FAULTS = {
  'kill-broker': onBroker(kill),
  'pause-broker': onBroker(pause),
  'kill-coordinator': onCoordinator(kill),
  'pause-coordinator': onCoordinator(pause),

  /** Leaves too few replicas to take a write. */
  'kill-two-brokers'(stage, random) {
    const spared = random.pick(NODE_IDS);
    const nodeIds = NODE_IDS.filter((nodeId) => nodeId !== spared);
    const ms = outage(random);

    return {
      target: `brokers ${nodeIds.join(' and ')} for ${ms} ms`,
      strike: () => Promise.all(nodeIds.map((nodeId) => kill(stage, nodeId, ms))),
    };
  },

  'rolling-restart': (stage) => ({
    target: 'each broker',

    async strike() {
      for (const nodeId of NODE_IDS) {
        await stage.untilInSync();
        await stage.cluster.restart(nodeId);
      }
    },
  }),
};

export const TOPIC_FAULTS = {
  /** Puts another replica first in each partition, those of the coordinators too, and has it elected. */
  'elect-leaders': ({ kafka: { admin } }, random) => {
    const shift = random.between(1, NODE_IDS.length - 1);

    async function strike() {
      const topics = await admin.describeTopics(await admin.listTopics({ includeInternal: true }));

      await admin.reassignPartitions(
        topics.flatMap(({ name: topic, partitions }) =>
          partitions.map(({ partition, replicas }) => ({
            topic,
            partition,
            replicas: [...replicas.slice(shift), ...replicas.slice(0, shift)],
          })),
        ),
      );

      // A replica that another fault has put out of sync cannot be elected.
      const results = await admin
        .electLeaders('all')
        .catch((error) => error.results ?? Promise.reject(error));
      return results.some(({ isChanged }) => isChanged);
    }

    return { target: 'all partitions', strike: () => strike().catch(falseIfRefused) };
  },

  'add-partition': ({ kafka: { admin }, topics }, random) => {
    const name = random.pick(topics);

    async function strike() {
      const [{ partitions }] = await admin.describeTopics([name]);
      if (partitions.length >= MAX_PARTITIONS) return false;

      return admin.createPartitions([{ name, partitions: partitions.length + 1 }]);
    }

    return { target: name, strike: () => strike().catch(falseIfRefused) };
  },
};

function onBroker(harm) {
  return (stage, random) => {
    const nodeId = random.pick(NODE_IDS);
    const ms = outage(random);

    return { target: `broker ${nodeId} for ${ms} ms`, strike: () => harm(stage, nodeId, ms) };
  };
}

/** A coordinator is the leader of a partition of an internal topic. */
function onCoordinator(harm) {
  return (stage, random) => {
    const { workloads } = stage.options;
    const topic = random.pick([
      '__consumer_offsets',
      ...(workloads.includes('exactly-once') ? ['__transaction_state'] : []),
      ...(workloads.includes('share') ? ['__share_group_state'] : []),
    ]);
    const index = random.below(NODE_IDS.length);
    const ms = outage(random);

    async function strike() {
      const [{ partitions }] = await stage.kafka.admin.describeTopics([topic]);
      const { leader } = partitions[index];

      return NODE_IDS.includes(leader) && harm(stage, leader, ms);
    }

    return { target: `a ${COORDINATORS[topic]} coordinator for ${ms} ms`, strike };
  };
}

/** Some end before the others have noticed, and some after they have taken over. */
function outage(random) {
  return random.between(500, 8000);
}

async function kill(stage, nodeId, ms) {
  await stage.cluster.kill(nodeId);
  await stage.sleep(ms);
  await stage.cluster.restart(nodeId);
}

async function pause(stage, nodeId, ms) {
  await stage.cluster.pause(nodeId);
  await stage.sleep(ms);
  await stage.cluster.resume(nodeId);
}
