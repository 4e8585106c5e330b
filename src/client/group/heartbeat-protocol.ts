/** What the codes in a heartbeat's answer mean under KIP-848, for consumer groups and share groups alike. */
import type { KafkaError } from '../../support/errors.js';
import { ErrorCode, hasTrait } from '../../protocol/error-codes.js';
import type { Cluster } from '../cluster/cluster.js';
import { asRetriable } from '../common/retriable-errors.js';

/** Marks as retriable the errors that are final for a request, but that a member can get past. */
export function classifyHeartbeatError(error: KafkaError, cluster: Cluster): KafkaError {
  // Metadata will name the topic, which is then reported and left out.
  if (error.code === 'TOPIC_AUTHORIZATION_FAILED') {
    cluster.metadata.invalidate();
    return asRetriable(error);
  }

  // For a member that has yet to join, GROUP_ID_NOT_FOUND means that the group is of another type.
  const canJoinAgain = hasTrait(error, 'memberRemoved') && error.code !== 'GROUP_ID_NOT_FOUND';
  return canJoinAgain ? asRetriable(error) : error;
}

/** The coordinator refuses a whole heartbeat for one forbidden topic, which would stop the others too. */
export function authorizedTopics(topics: readonly string[], { topology }: Cluster): string[] {
  return topics.filter(
    (name) => topology.topics.get(name)?.errorCode !== ErrorCode.TOPIC_AUTHORIZATION_FAILED,
  );
}
