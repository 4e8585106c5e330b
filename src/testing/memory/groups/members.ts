import { throwApiError } from '../common/api-error.js';
import type { Partition } from '../log/partition.js';

/** How a request identifies a member. */
export interface MemberIdentity {
  readonly memberId: string;
  readonly groupInstanceId: string | null;
}

export interface ClientInfo {
  readonly clientId: string;
  readonly clientHost: string;
}

/** The sender of an offset commit. A client that is not a member sends an empty member id and a generation of -1. */
export interface CommitSender extends MemberIdentity {
  readonly generationIdOrMemberEpoch: number;
}

export interface CommitDetails {
  readonly partitions: readonly Partition[];
  readonly isTransactional: boolean;
  readonly version: number;
}

export function isFromNonMember({
  memberId,
  groupInstanceId,
  generationIdOrMemberEpoch,
}: CommitSender): boolean {
  return generationIdOrMemberEpoch < 0 && memberId === '' && groupInstanceId === null;
}

/** A group's members, oldest first. A static member that restarts keeps its object and gets a new member id. */
export class MemberSet<Member extends MemberIdentity> extends Set<Member> {
  withId(memberId: string): Member | undefined {
    return [...this].find((member) => member.memberId === memberId);
  }

  withInstanceId(groupInstanceId: string | null): Member | undefined {
    if (groupInstanceId === null) return undefined;
    return [...this].find((member) => member.groupInstanceId === groupInstanceId);
  }

  /** Throws for an unknown member, and for a static member that a newer instance has replaced. */
  get({ memberId, groupInstanceId }: MemberIdentity): Member {
    const member = groupInstanceId === null ? this.withId(memberId) : this.withInstanceId(groupInstanceId);

    if (!member) throwApiError('UNKNOWN_MEMBER_ID', `Member ${memberId} is not a member of the group.`);
    if (member.memberId !== memberId) {
      throwApiError(
        'FENCED_INSTANCE_ID',
        `Instance id ${groupInstanceId} belongs to member ${member.memberId}.`,
      );
    }
    return member;
  }

  /** Like `get`, for LeaveGroup, in which an admin client may identify a static member by its instance id alone. */
  getLeaving(identity: MemberIdentity): Member {
    const named = identity.memberId === '' ? this.withInstanceId(identity.groupInstanceId) : undefined;
    return named ?? this.get(identity);
  }
}

/** Returns the most frequent value. In a tie, the one that occurs first wins. */
export function mostCommon<T>(values: readonly T[]): T | undefined {
  const count = (value: T): number => values.filter((other) => other === value).length;
  return [...new Set(values)].sort((one, other) => count(other) - count(one))[0];
}
