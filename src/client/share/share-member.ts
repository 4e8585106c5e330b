import { ShareGroupHeartbeat } from '../../protocol/apis/index.js';
import { BrokerError } from '../../protocol/broker-error.js';
import { ErrorCode, hasTrait } from '../../protocol/error-codes.js';
import { ignore } from '../../support/async.js';
import { hasCode, KafkaError, messageOf } from '../../support/errors.js';
import type { Admin } from '../admin/admin.js';
import { requireTopicIds } from '../cluster/topic-ids.js';
import {
  authorizedTopics,
  classifyHeartbeatError,
  JOIN_EPOCH,
  LEAVE_EPOCH,
  newMemberId,
  type TopicAssignment,
} from '../group/heartbeat-protocol.js';
import { leaveOnClose } from '../group/leave.js';
import { Member, type MemberContext, type MemberHost } from '../group/member.js';
import type { ShareSettings } from './options.js';

const NEEDS = { needs: ['A share group (the feature share.version)', '4.2'] } as const;

/** A new group gets its partitions only once the broker has initialised their state, so the first heartbeats come early. */
const EARLY_HEARTBEATS_MS = [50, 100, 100, 200, 200, 400, 400, 800, 800];

interface ShareMemberHost extends MemberHost {
  readonly admin: Admin;
  readonly topics: readonly string[];
  /** The group configs to set before joining, under Kafka's names. */
  readonly configs: Readonly<Record<string, string>>;
  onAssignment(topics: readonly TopicAssignment[]): void;
}

interface ShareMemberContext extends MemberContext {
  readonly settings: ShareSettings;
  readonly host: ShareMemberHost;
}

/** A member of a share group. No member owns a partition, so a new assignment applies at once, with no revocation. */
export class ShareMember extends Member<ShareMemberContext> {
  readonly memberId = newMemberId();

  private epoch = JOIN_EPOCH;
  private heartbeatsSinceJoin = 0;
  private isPrepared = false;
  private hasPartitions = false;

  get hasJoined(): boolean {
    return this.epoch > JOIN_EPOCH;
  }

  start(): void {
    this.startHeartbeats();
  }

  async leave(): Promise<void> {
    const { coordinator, settings } = this.context;
    const request = { groupId: settings.groupId, memberId: this.memberId, memberEpoch: LEAVE_EPOCH };

    const sendLeave = async (): Promise<void> => {
      const { errorCode } = await coordinator.send(ShareGroupHeartbeat, request);
      coordinator.check(errorCode, `leave share group "${settings.groupId}"`);
    };

    this.abandon();
    if (this.heartbeatsSinceJoin > 0) await leaveOnClose(sendLeave, coordinator, settings);
  }

  protected async sendHeartbeat(): Promise<number> {
    if (!this.isPrepared) await this.prepare();

    const intervalMs = this.isStopping ? 0 : await this.heartbeat();
    this.context.host.setProblem(undefined);
    return intervalMs;
  }

  private async prepare(): Promise<void> {
    const connection = await this.context.coordinator.connection();
    connection.versions.choose(ShareGroupHeartbeat, NEEDS);
    requireTopicIds(connection, "Naming a share group's topics");

    await this.configureGroup();
    this.isPrepared = true;
  }

  /**
   * Sets the group's configs. They are read first, so that a client without permission to alter them can start if they
   * are right already.
   */
  private async configureGroup(): Promise<void> {
    const { admin, configs } = this.context.host;
    if (Object.keys(configs).length === 0) return;

    const { signal } = this.stopping;
    const group = { type: 'group', name: this.context.settings.groupId } as const;

    const [current] = (await admin.describeConfigs([group], { signal }).catch(ignore)) ?? [];
    const changes = Object.entries(configs).filter(
      ([name, value]) => current?.configs[name]?.value !== value,
    );

    try {
      if (changes.length > 0)
        await admin.alterConfigs([{ ...group, set: Object.fromEntries(changes) }], { signal });
    } catch (cause) {
      if (!hasCode(cause, 'GROUP_AUTHORIZATION_FAILED', 'POLICY_VIOLATION')) throw cause;

      throw new KafkaError(
        (cause as KafkaError).code,
        `For a share group, autoOffsetReset and isolationLevel are configs of the group, and this user may not set ` +
          `${changes.map((change) => change.join('=')).join(' and ')} on "${group.name}". Grant it AlterConfigs on the ` +
          `group, or have that set and leave the option out. ${messageOf(cause)}`,
        { cause },
      );
    }
  }

  /** Sends ShareGroupHeartbeat, and returns the milliseconds until the next. */
  private async heartbeat(): Promise<number> {
    const { cluster, coordinator, settings, host } = this.context;
    const { groupId, clientRack: rackId, retryBackoffMs } = settings;
    const { memberId, epoch: memberEpoch } = this;
    const action = `take part in share group "${groupId}"`;

    // A member cannot join without topics, so if none is authorized it sends them all.
    const authorized = authorizedTopics(host.topics, cluster);
    const subscribedTopicNames = authorized.length > 0 ? authorized : host.topics;

    const request = { groupId, memberId, memberEpoch, rackId, subscribedTopicNames };
    const sending = coordinator.send(ShareGroupHeartbeat, request, NEEDS);
    const count = this.heartbeatsSinceJoin++;
    const { errorCode, errorMessage, assignment, ...response } = await sending;

    if (memberEpoch > JOIN_EPOCH && hasTrait(errorCode, 'memberRemoved')) {
      this.epoch = JOIN_EPOCH;
      return retryBackoffMs;
    }

    if (errorCode === ErrorCode.UNSUPPORTED_VERSION) {
      throw new BrokerError(
        errorCode,
        action,
        'share groups need Kafka 4.2 or newer, with the feature share.version at 1',
      );
    }

    if (errorCode !== ErrorCode.NONE)
      throw classifyHeartbeatError(coordinator.errorFor(errorCode, action, errorMessage), cluster);

    this.epoch = response.memberEpoch;

    if (assignment && !this.isStopping) {
      this.hasPartitions = assignment.topicPartitions.some(({ partitions }) => partitions.length > 0);
      host.onAssignment(assignment.topicPartitions);
    }

    return Math.min(
      response.heartbeatIntervalMs,
      (this.hasPartitions ? undefined : EARLY_HEARTBEATS_MS[count]) ?? Infinity,
    );
  }
}
