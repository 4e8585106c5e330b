/**
 * Real damage, to show that the checker notices. Each plant needs its `workload`. It acts at a moment of the run, or
 * `omits` an option from the resilient listeners.
 */
const topic = 'range';
const RESILIENT = 'resilient-keys';

export const PLANTS = {
  'lost-write': {
    workload: topic,
    afterReading: (kafka) => kafka.admin.deleteRecords([{ topic, partition: 0, before: 1n }]),
  },

  duplicate: {
    workload: topic,
    afterWriting: (kafka) => copyFirstRecord(kafka, topic, topic),
  },

  'early-commit': {
    workload: topic,
    beforeWriting: (kafka) => kafka.admin.setGroupOffsets(topic, [{ topic, partition: 2, offset: 1n }]),
  },

  'wrong-blame': {
    workload: RESILIENT,
    afterWriting: (kafka) => copyFirstRecord(kafka, RESILIENT, `${RESILIENT}-dlt`),
  },

  'no-breaker': { workload: RESILIENT, omits: 'circuitBreaker' },
  'no-call-timeout': { workload: RESILIENT, omits: 'callTimeoutMs' },
  'no-max-crashes': { workload: RESILIENT, omits: 'maxCrashes' },
};

async function copyFirstRecord(kafka, from, to) {
  const consumer = kafka.consumer({
    topicPartitions: [{ topic: from, partitions: '1', offset: 'beginning' }],
  });

  for await (const { key, value, partition } of consumer) {
    await kafka.producer().send({ topic: to, partition, key, value });
    break;
  }
  await consumer.close();
}
