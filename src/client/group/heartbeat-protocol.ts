/** What the heartbeat-based protocols have in common: consumer groups under KIP-848, and share groups. */
import { randomBytes } from 'node:crypto';
import type { KafkaError } from '../../support/errors.js';
import { ErrorCode, hasTrait } from '../../protocol/error-codes.js';
import type { Cluster } from '../cluster/cluster.js';
import { asRetriable } from '../common/retriable-errors.js';

export const JOIN_EPOCH = 0;
export const LEAVE_EPOCH = -1;

/** Some partitions of one topic, as a heartbeat response assigns them. */
export interface TopicAssignment {
  readonly topicId: string;
  readonly partitions: readonly number[];
}

/** In these protocols the client chooses its member id. */
export function newMemberId(): string {
  return randomBytes(16).toString('base64url');
}

/** Marks a heartbeat's error as retriable if the member can recover from it, by joining again or dropping a topic. */
export function classifyHeartbeatError(error: KafkaError, cluster: Cluster): KafkaError {
  // Fresh metadata shows which topic is unauthorized. That topic is then reported, and left out of the next heartbeat.
  if (error.code === 'TOPIC_AUTHORIZATION_FAILED') {
    cluster.metadata.invalidate();
    return asRetriable(error);
  }

  // For a member that has not joined yet, GROUP_ID_NOT_FOUND means that the group is of another type.
  const canJoinAgain = hasTrait(error, 'memberRemoved') && error.code !== 'GROUP_ID_NOT_FOUND';
  return canJoinAgain ? asRetriable(error) : error;
}

/** Leaves out the topics that this client may not read. A single one would make the coordinator reject the heartbeat. */
export function authorizedTopics(topics: readonly string[], { topology }: Cluster): string[] {
  return topics.filter(
    (name) => topology.topics.get(name)?.errorCode !== ErrorCode.TOPIC_AUTHORIZATION_FAILED,
  );
}
