import type { KafkaError } from '../../support/errors.js';
import type { Produce } from '../../protocol/apis/index.js';
import { hasTrait } from '../../protocol/error-codes.js';
import type { ResponseOf } from '../../protocol/schema/index.js';
import type { Cluster } from '../cluster/cluster.js';
import { labelOf } from '../common/topic-partition.js';
import type { Batch } from './batch.js';

/** How a broker turned a batch down. */
export interface Refusal {
  readonly error: KafkaError;
  /** Whether this attempt surely wrote nothing. */
  readonly isCertain: boolean;
  /** Whether some of its records would be taken without the others. */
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
