import { ignore, onAbort } from '../../../support/async.js';
import { throwApiError } from '../common/api-error.js';
import { type AcknowledgementBatch, checkAcknowledgements } from './acknowledgements.js';
import type { ShareRequestContext } from './environment.js';
import { ShareGroup } from './share-group.js';
import type { SharePartition } from './share-partition.js';

export const OPENING_EPOCH = 0;
export const CLOSING_EPOCH = -1;

const MAX_EPOCH = 2 ** 31 - 1;
const MAX_MEMBER_ID_LENGTH = 36;

interface SessionRequest {
  groupId: string | null;
  memberId: string | null;
  shareSessionEpoch: number;
}

export interface PartitionId {
  readonly topicId: string;
  readonly partitionIndex: number;
}

export function keyOf({ topicId, partitionIndex }: PartitionId): string {
  return `${topicId} ${partitionIndex}`;
}

/** One member's share session on one broker. It does not check that the member is in the group. */
export class CachedShareSession {
  nextEpoch = 1;
  isOpen = true;
  removeCloseListener: () => void = ignore;

  /** The partitions to fetch from, by `keyOf`. */
  readonly partitions = new Map<string, PartitionId>();

  constructor(
    readonly groupId: string,
    readonly memberId: string,
    readonly nodeId: number,
    /** The partitions in which it may have acquired records, including those that it no longer fetches. */
    readonly usedPartitions = new Set<SharePartition>(),
  ) {}

  /**
   * Throws unless the broker that received the request leads the partition, and the group has delivery state for it.
   */
  sharePartitionFor(context: ShareRequestContext, { topicId, partitionIndex }: PartitionId): SharePartition {
    const partition = context.cluster.topics.partition({ topicId }, partitionIndex);
    context.checkLeader(partition);

    const sharePartition = ShareGroup.find(context.cluster, this.groupId)?.sharePartitionFor(partition);
    if (!sharePartition) {
      throwApiError(
        'UNKNOWN_TOPIC_OR_PARTITION',
        `No member of ${this.groupId} was assigned this partition.`,
      );
    }

    this.usedPartitions.add(sharePartition);
    return sharePartition;
  }

  acknowledge(
    context: ShareRequestContext,
    id: PartitionId,
    batches: readonly AcknowledgementBatch[],
    isRenewAck: boolean,
  ): void {
    checkAcknowledgements(batches, isRenewAck);
    this.sharePartitionFor(context, id).acknowledge(this.memberId, batches);
  }
}

/** One broker's share sessions. */
export class ShareSessionCache {
  private readonly sessions = new Map<string, CachedShareSession>();

  /**
   * Opens a session, which closes when the request's connection does. If it replaces a session of the same member, it
   * takes over that session's acquired records.
   */
  open(request: SessionRequest, context: ShareRequestContext): CachedShareSession {
    const { groupId, memberId } = validateIds(request);
    const key = sessionKey(groupId, memberId);
    const replaced = this.sessions.get(key);
    const session = new CachedShareSession(
      groupId,
      memberId,
      context.broker.nodeId,
      replaced?.usedPartitions,
    );

    if (replaced) this.remove(replaced);
    this.sessions.set(key, session);

    session.removeCloseListener = onAbort(context.connection.closed, () => this.close(session));
    return session;
  }

  continueSession(request: SessionRequest): CachedShareSession {
    const { groupId, memberId } = validateIds(request);
    const epoch = request.shareSessionEpoch;
    if (epoch === OPENING_EPOCH) throwApiError('INVALID_SHARE_SESSION_EPOCH');

    const session =
      this.sessions.get(sessionKey(groupId, memberId)) ?? throwApiError('SHARE_SESSION_NOT_FOUND');
    if (epoch === CLOSING_EPOCH) return session;
    if (epoch !== session.nextEpoch) throwApiError('INVALID_SHARE_SESSION_EPOCH');

    session.nextEpoch = (epoch % MAX_EPOCH) + 1;
    return session;
  }

  /** Removes a session and releases the records that it acquired. */
  close(session: CachedShareSession): void {
    this.remove(session);
    for (const sharePartition of session.usedPartitions)
      sharePartition.releaseAllOf(session.memberId, session.nodeId);
  }

  private remove(session: CachedShareSession): void {
    session.isOpen = false;
    session.removeCloseListener();
    this.sessions.delete(sessionKey(session.groupId, session.memberId));
  }
}

function validateIds({ groupId, memberId }: SessionRequest): { groupId: string; memberId: string } {
  if (groupId === null) throwApiError('INVALID_REQUEST', 'The request has no group id.');
  if (!memberId || memberId.length > MAX_MEMBER_ID_LENGTH) {
    throwApiError('INVALID_REQUEST', `A member id takes 1 to ${MAX_MEMBER_ID_LENGTH} characters.`);
  }

  return { groupId, memberId };
}

function sessionKey(groupId: string, memberId: string): string {
  return JSON.stringify([groupId, memberId]);
}
