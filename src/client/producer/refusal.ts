import type { KafkaError } from '../../support/errors.js';
import type { Produce } from '../../protocol/apis/index.js';
import { hasTrait } from '../../protocol/error-codes.js';
import type { ResponseOf } from '../../protocol/schema/index.js';
import type { Cluster } from '../cluster/cluster.js';
import { labelOf } from '../common/topic-partition.js';
import type { Batch } from './batch.js';

/** Why one attempt to write a batch failed, and what follows from that for a retry. */
export interface Refusal {
  readonly error: KafkaError;
  /** Whether this attempt certainly wrote nothing. */
  readonly isCertain: boolean;
  /** Whether splitting the batch could help: it was too large, or only some of its records are invalid. */
  readonly isDivisible: boolean;
}

type Answer = ResponseOf<typeof Produce>['responses'][number]['partitionResponses'][number];

export function toRefusal(cluster: Cluster, nodeId: number, batch: Batch, answer: Answer): Refusal {
  const { errorCode, errorMessage, recordErrors } = answer;
  const detail = recordErrors[0]?.batchIndexErrorMessage ?? errorMessage;
  const error = cluster.errorFrom(nodeId, errorCode, `write to ${labelOf(batch.target)}`, detail);
  const hasInnocents = recordErrors.length > 0 && recordErrors.length < batch.count;

  return {
    error,
    isCertain: hasTrait(error, 'notWritten'),
    isDivisible: isTooLarge(error) || hasInnocents,
  };
}

export function isTooLarge(error: KafkaError): boolean {
  return hasTrait(error, 'tooLarge');
}
