import { AddPartitionsToTxn } from '../../../protocol/apis/index.js';
import { throwApiError } from '../common/api-error.js';
import { defineHandler } from '../requests/api-handler.js';

export const addPartitionsToTxn = defineHandler(
  AddPartitionsToTxn,
  (request, context) => {
    const { topics, transactions } = context.cluster;

    const producer = {
      transactionalId: request.v3AndBelowTransactionalId,
      producerId: request.v3AndBelowProducerId,
      producerEpoch: request.v3AndBelowProducerEpoch,
    };

    const allExist = request.v3AndBelowTopics.every(({ name, partitions }) =>
      partitions.every((index) => topics.find({ name })?.partitions[index]),
    );

    const add = (name: string, index: number): void => {
      const { log } = topics.partition({ name }, index);
      if (!allExist) throwApiError('OPERATION_NOT_ATTEMPTED');

      context.checkCoordinator('transaction', producer.transactionalId);
      transactions.addToTransaction(producer, log);
    };

    return {
      resultsByTopicV3AndBelow: request.v3AndBelowTopics.map(({ name, partitions }) => ({
        name,
        resultsByPartition: partitions.map((partitionIndex) => ({
          partitionIndex,
          partitionErrorCode: context.catchApiError(() => add(name, partitionIndex)).errorCode,
        })),
      })),
    };
  },
  // Only brokers send the later versions.
  { maxVersion: 3 },
);
