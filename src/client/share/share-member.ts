import { randomBytes } from 'node:crypto';
import { hasCode, KafkaError, messageOf, toKafkaError } from '../../support/errors.js';
import { ShareGroupHeartbeat } from '../../protocol/apis/index.js';
import { BrokerError } from '../../protocol/broker-error.js';
import { ErrorCode, hasTrait } from '../../protocol/error-codes.js';
import { createLifetime, ignore, sleep } from '../../support/async.js';
import type { Admin } from '../admin/admin.js';
import { retryBackoff, type Cluster } from '../cluster/cluster.js';
import { Coordinator } from '../cluster/coordinator.js';
import { ConnectionPool } from '../cluster/pool.js';
import { requireTopicIds } from '../cluster/topic-ids.js';
import { classifyHeartbeatError, authorizedTopics } from '../group/heartbeat-protocol.js';
import { leaveOnClose } from '../group/leave.js';
import { retriableIfUnexplained } from '../common/retriable-errors.js';
import type { ShareSettings } from './options.js';

const JOIN_EPOCH = 0;
const LEAVE_EPOCH = -1;

const NEEDS = { needs: ['A share group (the feature share.version)', '4.2'] } as const;

/** A new group's partitions are assigned only once their state has been set up, so it is worth asking again soon. */
const EARLY_HEARTBEATS_MS = [50, 100, 100, 200, 200, 400, 400, 800, 800];

export interface ShareMemberHost {
  readonly admin: Admin;
  readonly topics: readonly string[];
  /** The group configs to set before joining, under Kafka's names. */
  readonly configs: Readonly<Record<string, string>>;
  onAssignment(topics: readonly { readonly topicId: string; readonly partitions: readonly number[] }[]): void;
  setProblem(error: KafkaError | undefined): void;
  onFatal(error: KafkaError): void;
}

/** Membership of a share group. Partitions are shared and not owned, so an assignment needs no handover. */
export class ShareMember {
  readonly memberId = randomBytes(16).toString('base64url');

  private readonly pool: ConnectionPool;
  private readonly coordinator: Coordinator;
  private readonly lifetime = createLifetime();
  private epoch = JOIN_EPOCH;
  private heartbeatsSinceJoin = 0;
  private isPrepared = false;
  private hasPartitions = false;

  constructor(
    private readonly cluster: Cluster,
    private readonly settings: ShareSettings,
    private readonly host: ShareMemberHost,
  ) {
    this.pool = new ConnectionPool(cluster, settings);
    this.coordinator = new Coordinator(cluster, this.pool, 'group', settings.groupId);
  }

  get hasJoined(): boolean {
    return this.epoch > JOIN_EPOCH;
  }

  async run(): Promise<void> {
    const backoff = retryBackoff(this.settings);

    while (!this.isStopped) {
      let pauseMs: number;

      try {
        if (!this.isPrepared) await this.prepare();

        pauseMs = this.isStopped ? 0 : await this.heartbeat();
        backoff.reset();
        this.host.setProblem(undefined);
      } catch (thrown) {
        if (this.isStopped) return;

        const error = retriableIfUnexplained(toKafkaError(thrown));
        if (!error.retriable) return this.host.onFatal(error);

        this.host.setProblem(error);
        pauseMs = backoff.next();
      }

      await sleep(pauseMs, this.lifetime.signal).catch(ignore);
    }
  }

  async leave(): Promise<void> {
    const { coordinator, memberId, settings } = this;
    const request = { groupId: settings.groupId, memberId, memberEpoch: LEAVE_EPOCH };

    const sendLeave = async (): Promise<void> => {
      const { errorCode } = await coordinator.send(ShareGroupHeartbeat, request);
      coordinator.check(errorCode, `leave share group "${settings.groupId}"`);
    };

    this.lifetime.abort();
    if (this.heartbeatsSinceJoin > 0) await leaveOnClose(sendLeave, coordinator, settings);
  }

  abandon(): void {
    this.lifetime.abort();
    this.pool.close();
  }

  private get isStopped(): boolean {
    return this.lifetime.signal.aborted;
  }

  private async prepare(): Promise<void> {
    const connection = await this.coordinator.connection();
    connection.versions.choose(ShareGroupHeartbeat, NEEDS);
    requireTopicIds(connection, "Naming a share group's topics");

    await this.configureGroup();
    this.isPrepared = true;
  }

  /** Looking first lets a member start that may not change its group's configs, but finds them as it wants them. */
  private async configureGroup(): Promise<void> {
    if (Object.keys(this.host.configs).length === 0) return;

    const { admin } = this.host;
    const { signal } = this.lifetime;
    const group = { type: 'group', name: this.settings.groupId } as const;
    const [current] = (await admin.describeConfigs([group], { signal }).catch(ignore)) ?? [];
    const changes = Object.entries(this.host.configs).filter(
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

  /** Gives the time until the next one. */
  private async heartbeat(): Promise<number> {
    const { groupId, clientRack: rackId, retryBackoffMs } = this.settings;
    const { memberId, epoch: memberEpoch, cluster, coordinator, host } = this;
    const action = `take part in share group "${groupId}"`;

    // A member cannot join without topics.
    const permitted = authorizedTopics(host.topics, cluster);
    const subscribedTopicNames = permitted.length > 0 ? permitted : host.topics;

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

    if (assignment && !this.isStopped) {
      this.hasPartitions = assignment.topicPartitions.some(({ partitions }) => partitions.length > 0);
      host.onAssignment(assignment.topicPartitions);
    }

    return Math.min(
      response.heartbeatIntervalMs,
      (this.hasPartitions ? undefined : EARLY_HEARTBEATS_MS[count]) ?? Infinity,
    );
  }
}
