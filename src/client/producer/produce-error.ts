import type { KafkaError } from '../../support/errors.js';
import type { Produce } from '../../protocol/apis/index.js';
import { hasTrait } from '../../protocol/error-codes.js';
import type { ResponseOf } from '../../protocol/schema/index.js';
import type { Cluster } from '../cluster/cluster.js';
import { labelOf } from '../common/topic-partition.js';
import type { ProducerBatch } from './producer-batch.js';

/** Why one attempt to write a batch failed, and what follows from that for a retry. */
export interface ProduceError {
  readonly error: KafkaError;
  /** Whether this attempt certainly wrote nothing. */
  readonly isNotWritten: boolean;
  /** Whether splitting the batch could help: it was too large, or only some of its records are invalid. */
  readonly canSplit: boolean;
}

type PartitionResponse = ResponseOf<typeof Produce>['responses'][number]['partitionResponses'][number];

export function toProduceError(
  cluster: Cluster,
  nodeId: number,
  batch: ProducerBatch,
  response: PartitionResponse,
): ProduceError {
  const { errorCode, errorMessage, recordErrors } = response;
  const detail = recordErrors[0]?.batchIndexErrorMessage ?? errorMessage;
  const error = cluster.errorFrom(nodeId, errorCode, `write to ${labelOf(batch.target)}`, detail);
  const hasValidRecords = recordErrors.length > 0 && recordErrors.length < batch.count;

  return {
    error,
    isNotWritten: hasTrait(error, 'notWritten'),
    canSplit: isTooLarge(error) || hasValidRecords,
  };
}

export function isTooLarge(error: KafkaError): boolean {
  return hasTrait(error, 'tooLarge');
}
