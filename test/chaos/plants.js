/** Real damage to the topic and group of the workload `range`, to show that the checker notices. */
export const PLANTED_WORKLOAD = 'range';

const topic = PLANTED_WORKLOAD;

export const PLANTS = {
  'lost-write': {
    afterReading: (kafka) => kafka.admin.deleteRecords([{ topic, partition: 0, before: 1n }]),
  },

  duplicate: {
    async afterWriting(kafka) {
      const consumer = kafka.consumer({ topicPartitions: [{ topic, partitions: '1', offset: 'beginning' }] });

      for await (const { key, value, partition } of consumer) {
        await kafka.producer().send({ topic, partition, key, value });
        break;
      }
      await consumer.close();
    },
  },

  'early-commit': {
    beforeWriting: (kafka) =>
      kafka.admin.setGroupOffsets(PLANTED_WORKLOAD, [{ topic, partition: 2, offset: 1n }]),
  },
};
