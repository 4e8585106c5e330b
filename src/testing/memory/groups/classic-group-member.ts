import { decodeSubscription } from '../../../protocol/consumer-protocol.js';
import { ErrorCode, type ErrorName } from '../../../protocol/error-codes.js';
import { Deferred } from '../../../support/async.js';
import { ApiError } from '../common/api-error.js';
import type { RestartableTimeout } from '../common/restartable-timeout.js';
import type { ClientInfo, MemberIdentity } from './members.js';

export const NO_BYTES: Buffer = Buffer.alloc(0);

/** What a member sends in each JoinGroup request, along with its client id and host. */
export interface JoinRequest extends MemberIdentity, ClientInfo {
  readonly sessionTimeoutMs: number;
  readonly rebalanceTimeoutMs: number;
  readonly protocolType: string;
  /** In the order of preference. */
  readonly protocols: readonly { name: string; metadata: Buffer }[];
}

export interface JoinResult {
  generationId: number;
  protocolType: string;
  protocolName: string;
  leader: string;
  memberId: string;
  /** Empty except in the leader's response. */
  members: (MemberIdentity & { metadata: Buffer })[];
  skipAssignment?: boolean;
}

/** The response to a JoinGroup or SyncGroup request, which is delayed until the rest of the group is ready. */
class DelayedResponse<Result> {
  private deferred: Deferred<Result> | undefined;

  get isWaiting(): boolean {
    return this.deferred !== undefined;
  }

  wait(): Promise<Result> {
    this.deferred ??= new Deferred();
    return this.deferred.promise;
  }

  resolve(result: Result): void {
    this.deferred?.resolve(result);
    this.deferred = undefined;
  }

  reject(name: ErrorName): void {
    this.deferred?.reject(new ApiError(ErrorCode[name]));
    this.deferred = undefined;
  }
}

/** A member of a `ClassicGroup`. */
export class ClassicGroupMember implements MemberIdentity {
  readonly groupInstanceId: string | null;
  readonly pendingJoin = new DelayedResponse<JoinResult>();
  readonly pendingSync = new DelayedResponse<Buffer>();
  assignment = NO_BYTES;
  /** Whether it has sent SyncGroup in this generation. */
  hasSynced = false;

  constructor(
    public memberId: string,
    public joinRequest: JoinRequest,
    readonly sessionTimeout: RestartableTimeout,
  ) {
    this.groupInstanceId = joinRequest.groupInstanceId;
  }

  metadata(protocolName: string): Buffer | undefined {
    return this.joinRequest.protocols.find(({ name }) => name === protocolName)?.metadata;
  }

  hasSameProtocols({ protocols }: JoinRequest): boolean {
    const own = this.joinRequest.protocols;

    return (
      own.length === protocols.length &&
      own.every(
        ({ name, metadata }, at) => name === protocols[at]!.name && metadata.equals(protocols[at]!.metadata),
      )
    );
  }

  /** Returns true if the subscription cannot be decoded, because it could then include any topic. */
  maySubscribeTo(topic: string, protocolName: string): boolean {
    try {
      return decodeSubscription(this.metadata(protocolName) ?? NO_BYTES).topics.includes(topic);
    } catch {
      return true;
    }
  }

  abandonSync(): void {
    this.assignment = NO_BYTES;
    this.pendingSync.reject('REBALANCE_IN_PROGRESS');
  }

  rejectPendingRequests(name: ErrorName): void {
    this.pendingJoin.reject(name);
    this.pendingSync.reject(name);
  }
}
