import { KafkaError, messageOf } from '../../support/errors.js';
import { toTopicPartition, type TopicPartition } from '../common/topic-partition.js';
import type { RebalanceHook } from './options.js';

export type RebalanceHookName = 'onPartitionsAssigned' | 'onPartitionsRevoked' | 'onPartitionsLost';

/**
 * Calls a consumer's or a listener's rebalance hook, unless there are no partitions. Never rejects: if the hook
 * throws, `onFailure` gets a HOOK_FAILED error, and the rebalance continues.
 */
export async function callRebalanceHook(
  name: RebalanceHookName,
  hook: RebalanceHook | undefined,
  partitions: readonly TopicPartition[],
  onFailure: (error: KafkaError) => void,
): Promise<void> {
  try {
    if (partitions.length > 0) await hook?.(partitions.map(toTopicPartition));
  } catch (cause) {
    onFailure(new KafkaError('HOOK_FAILED', `${name} threw: ${messageOf(cause)}`, { cause }));
  }
}
