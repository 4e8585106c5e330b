import { KafkaError, toKafkaError } from '../../support/errors.js';
import { ShareAcknowledge, ShareFetch } from '../../protocol/apis/index.js';
import { throwIfError } from '../../protocol/broker-error.js';
import { ErrorCode } from '../../protocol/error-codes.js';
import type { ResponseOf } from '../../protocol/schema/index.js';
import { Condition, Deferred } from '../../support/async.js';
import { retryBackoff } from '../cluster/cluster.js';
import { missingFromResponse } from '../cluster/list-offsets.js';
import type { Connection } from '../network/connection.js';
import { retriableIfUnexplained } from '../common/retriable-errors.js';
import { labelOf } from '../common/topic-partition.js';
import { AcknowledgementError, AckType, keyOf, type SharePartition } from './acknowledgements.js';
import { Acquisition } from './acquisition.js';
import { Inbox } from './inbox.js';
import type { Lease, Lessor } from './lease.js';
import { Outbox, type Parcel } from './outbox.js';
import { Redeliveries } from './redeliveries.js';
import type { SessionHost } from './session-host.js';
import { byKey, toAcknowledgeRequest, toFetchRequest, type SessionHeader } from './share-requests.js';
import { judgeFetchError, meansLocksGone } from './verdicts.js';

const OPENING_EPOCH = 0;
const CLOSING_EPOCH = -1;
const FIRST_VERSION_WITH_RENEWAL = 2;

/**
 * How long acknowledgements wait for a fetch to carry them: at most this long, and at most this part of the lock time.
 */
const MAX_LINGER_MS = 1000;
const LINGER_SHARE_OF_LOCK = 0.05;

/** The back-off after a non-retriable error, which only an operator can fix. */
const FAULT_PAUSE_MS = 1000;

/** A broker keeps the locks when it fails to persist acknowledgements, so they are worth sending again. */
const ACKNOWLEDGE_ATTEMPTS = 4;

type Fetched = ResponseOf<typeof ShareFetch>;

/**
 * The share session with one broker: a loop that sends ShareFetch and ShareAcknowledge. Each request carries the next
 * session epoch, so they go one at a time. A lost connection ends the session.
 */
export class ShareSession implements Lessor {
  incarnation = 0;
  /** The assigned partitions that this broker leads, by key. */
  wanted = new Map<string, SharePartition>();
  /** Resolves when the loop has ended. */
  readonly ended: Promise<void>;

  /** The partitions that the broker has in the session. */
  private opened = new Map<string, SharePartition>();
  /** The keys of the partitions that have been fetched without a retriable error. */
  private readonly served = new Set<string>();
  private readonly outbox = new Outbox();
  private readonly inbox: Inbox;
  private readonly redeliveries = new Redeliveries();
  private readonly bell = new Condition();
  private readonly restingUntil = new Map<string, number>();
  private connection: Connection | undefined;
  private epoch = OPENING_EPOCH;
  private isClosing = false;
  private hasEnded = false;
  /** Each resolves once the acknowledgements that were queued before it have been sent. */
  private flushes: Deferred[] = [];

  constructor(
    private readonly nodeId: number,
    private readonly host: SessionHost,
  ) {
    this.inbox = new Inbox(this, this.outbox, host.cluster.log);
    this.ended = this.run();
  }

  get isConnected(): boolean {
    return this.connection?.isUsable === true;
  }

  get isOpen(): boolean {
    return [...this.wanted.keys()].every((key) => this.served.has(key));
  }

  private get lingerMs(): number {
    return Math.min(MAX_LINGER_MS, this.host.appetite.lockMs * LINGER_SHARE_OF_LOCK);
  }

  wake(): void {
    this.bell.notifyAll();
  }

  onAnswer(lease: Lease, type: AckType): void {
    const { target, raw } = lease;
    const now = performance.now();
    const refusal = this.refusalOf(lease, type, now);

    if (refusal) {
      const ranges = [{ firstOffset: raw.offset, lastOffset: raw.offset, type }];
      return this.report({ target, ranges, renewed: [] }, refusal);
    }

    if (type === AckType.renew) {
      lease.renewalAskedAt = now;
      this.outbox.renew(lease);
      return this.wake();
    }

    const isFirst = this.outbox.isEmpty;
    const isUrgent = lease.expiresAt - now < 4 * this.lingerMs;

    this.outbox.add(target, raw.offset, raw.offset, type);
    if (isUrgent) this.outbox.hurry();
    if (isFirst || isUrgent) this.wake();
  }

  /** Sends the queued acknowledgements, and resolves when they have succeeded or failed. */
  flush(): Promise<void> {
    if (this.hasEnded) return this.ended;

    const flush = new Deferred();

    this.flushes.push(flush);
    this.wake();
    return flush.promise;
  }

  /** Sends the last acknowledgements and closes the session, which makes the broker release all other records. */
  close(): Promise<void> {
    this.isClosing = true;
    this.wake();
    return this.ended;
  }

  private refusalOf(lease: Lease, type: AckType, now: number): KafkaError | undefined {
    if (lease.incarnation !== this.incarnation)
      return new KafkaError('SHARE_SESSION_LOST', 'The session that had acquired them has ended.');

    const lockEnd = Math.max(lease.expiresAt, lease.renewalAskedAt + this.host.appetite.lockMs);

    // The broker applies a partition's acknowledgements all or none, so a late one would fail those sent with it.
    if (now >= lockEnd || this.redeliveries.hasReplaced(lease)) {
      const message = `Their lock of ${this.host.appetite.lockMs} ms ran out before the answer. Call renew() in time, or raise the group's share.record.lock.duration.ms.`;
      return new KafkaError('INVALID_RECORD_STATE', message);
    }

    const isTooOld =
      type === AckType.renew &&
      this.connection!.versions.highest(ShareAcknowledge) < FIRST_VERSION_WITH_RENEWAL;
    return isTooOld ? new KafkaError('UNSUPPORTED_VERSION', 'Renewing a lock needs Kafka 4.2.') : undefined;
  }

  private async run(): Promise<void> {
    const backoff = retryBackoff(this.host.settings);

    while (!this.isClosing) {
      try {
        await this.step();
        if (this.epoch !== OPENING_EPOCH) backoff.reset();
      } catch (thrown) {
        const error = retriableIfUnexplained(toKafkaError(thrown));
        this.lose(error);
        if (this.isClosing) break;

        this.host.cluster.metadata.invalidate();
        this.host.onTrouble(this, error);
        if (!error.retriable) this.host.onError(error);

        await this.bell.until(() => this.isClosing, error.retriable ? backoff.next() : FAULT_PAUSE_MS);
      }
    }

    const closed = new KafkaError('CLOSED', 'The share consumer has closed.');
    if (this.epoch !== OPENING_EPOCH) await this.acknowledge(CLOSING_EPOCH).catch(() => undefined);
    this.hasEnded = true;
    this.lose(closed);
  }

  private async step(): Promise<void> {
    const { outbox, host } = this;
    const now = performance.now();

    if (this.connection && !this.connection.isUsable) {
      this.lose(new KafkaError('SHARE_SESSION_LOST', `The connection to broker ${this.nodeId} has ended.`));
    }

    const due = [...this.wanted].filter(([key]) => (this.restingUntil.get(key) ?? 0) <= now);
    const canHandOut = !this.inbox.isEmpty && host.allowance() > 0;
    const canFetch =
      !canHandOut &&
      due.length > 0 &&
      (host.allowance() > 0 || (host.isStarting && due.some(([key]) => !this.served.has(key))));
    const lingerEnd = outbox.since + this.lingerMs;

    // These cases need a ShareAcknowledge of their own. In a ShareFetch, an acknowledgement would add its partition to
    // the session, and its result would wait for the long poll.
    const mustGoAlone =
      outbox.hasRenewals ||
      this.flushes.length > 0 ||
      (canFetch
        ? outbox.targets().some((target) => !due.some(([key]) => key === keyOf(target)))
        : lingerEnd <= now);

    if (mustGoAlone) return this.acknowledge(this.epoch);
    if (canHandOut) return this.handOut();
    if (canFetch) return this.fetch(new Map(due));

    const wakeAt = Math.min(lingerEnd, ...[...this.restingUntil.values()].filter((until) => until > now));
    await this.bell.wait(wakeAt === Infinity ? undefined : wakeAt - now);
  }

  private header(shareSessionEpoch: number): SessionHeader {
    return { groupId: this.host.settings.groupId, memberId: this.host.memberId, shareSessionEpoch };
  }

  private async acknowledge(shareSessionEpoch: number): Promise<void> {
    const flushes = this.flushes.splice(0);
    const backoff = retryBackoff(this.host.settings);
    let parcels = this.outbox.take();

    try {
      if (shareSessionEpoch === CLOSING_EPOCH) parcels = await this.post(CLOSING_EPOCH, parcels, false);

      for (let attempt = 1; parcels.length > 0; attempt++) {
        if (attempt > 1) await this.bell.until(() => this.isClosing, backoff.next());
        parcels = await this.post(this.epoch, parcels, attempt < ACKNOWLEDGE_ATTEMPTS);
      }
    } finally {
      for (const flush of flushes) flush.resolve();
    }
  }

  /** Sends one ShareAcknowledge. Returns the acknowledgements that should be retried. */
  private async post(shareSessionEpoch: number, parcels: Parcel[], mayRetry: boolean): Promise<Parcel[]> {
    const request = toAcknowledgeRequest(this.header(shareSessionEpoch), parcels);
    const sentAt = performance.now();
    const response = await this.exchange(parcels, this.connection!.send(ShareAcknowledge, request));
    const answers = byKey(response.responses);
    const again: Parcel[] = [];

    for (const parcel of parcels) {
      const answer = answers.get(keyOf(parcel.target));
      const error = this.errorOf(parcel, answer?.errorCode, answer?.errorMessage);

      if (mayRetry && answer && error?.retriable && !meansLocksGone(error)) again.push(parcel);
      else this.conclude(parcel, error, sentAt);
    }

    return again;
  }

  private async fetch(due: Map<string, SharePartition>): Promise<void> {
    const { pool, settings, appetite } = this.host;

    // Connecting takes a while, so the loop chooses the partitions again afterwards.
    if (!this.connection) {
      this.connection = await pool.get(this.nodeId);
      return;
    }

    const parcels = this.outbox.take();
    const plan = {
      due,
      opened: this.opened,
      parcels,
      maxRecords: this.host.allowance() || (settings.mayStartAtLatest ? 1 : 0),
      lockMs: appetite.lockMs,
    };
    const request = toFetchRequest(this.header(this.epoch), settings, plan);

    const sentAt = performance.now();
    const response = await this.exchange(
      parcels,
      this.connection.send(ShareFetch, request, { waitMs: settings.fetchMaxWaitMs }),
    );
    const answers = byKey(response.responses);

    this.opened = due;
    for (const key of due.keys()) this.served.add(key);
    if (response.acquisitionLockTimeoutMs > 0) appetite.lockMs = response.acquisitionLockTimeoutMs;

    for (const parcel of parcels) {
      const answer = answers.get(keyOf(parcel.target));
      const error = this.errorOf(parcel, answer?.acknowledgeErrorCode, answer?.acknowledgeErrorMessage);
      this.conclude(parcel, error, sentAt);
    }

    for (const [key, answer] of answers) {
      const target = due.get(key);
      if (target) this.receive(target, answer, response);
    }

    const isSound = [...answers.values()].every(({ errorCode }) => errorCode === ErrorCode.NONE);
    if (isSound && due.size >= this.wanted.size) this.host.onTrouble(this, undefined);

    await this.handOut();
  }

  private receive(
    target: SharePartition,
    answer: Fetched['responses'][number]['partitions'][number],
    { nodeEndpoints }: Fetched,
  ): void {
    const { cluster, settings, appetite } = this.host;
    const expiresAt = performance.now() + appetite.lockMs;

    if (answer.errorCode !== ErrorCode.NONE) {
      const { errorCode, errorMessage } = answer;
      const error = judgeFetchError(
        errorCode,
        cluster.errorFrom(this.nodeId, errorCode, `read ${labelOf(target)}`, errorMessage),
      );
      const isPassing = error.retriable;

      this.restingUntil.set(
        keyOf(target),
        performance.now() + (isPassing ? settings.retryBackoffMs : FAULT_PAUSE_MS),
      );
      this.host.onTrouble(this, error);
      if (isPassing) this.served.delete(keyOf(target));
      else this.host.onError(error);

      if (
        nodeEndpoints.length > 0 &&
        cluster.topology.applyLeaderHint(target, answer.currentLeader, nodeEndpoints)
      )
        cluster.metadata.notifyWatchers();
      return;
    }

    this.inbox.add(new Acquisition(target, answer.records, answer.acquiredRecords, settings), expiresAt);
  }

  private async handOut(): Promise<void> {
    const taken = await this.inbox.take();

    if (Array.isArray(taken)) {
      this.redeliveries.add(taken, performance.now());
      this.host.onAcquired(taken);
    } else {
      this.restingUntil.set(keyOf(taken.target), performance.now() + FAULT_PAUSE_MS);
      this.host.onError(taken.error);
      this.host.onAcquired([]);
    }
  }

  /** If the request fails as a whole, the acknowledgements that it carried are reported as failed. */
  private async exchange<Response extends { errorCode: number; errorMessage: string | null }>(
    parcels: readonly Parcel[],
    sending: Promise<Response>,
  ): Promise<Response> {
    try {
      const response = await sending;
      throwIfError(
        response.errorCode,
        `use the share session with broker ${this.nodeId}`,
        response.errorMessage,
      );

      this.epoch = (this.epoch % 0x7fffffff) + 1;
      return response;
    } catch (error) {
      for (const parcel of parcels) this.report(parcel, toKafkaError(error));
      throw error;
    }
  }

  private errorOf(
    { target }: Parcel,
    errorCode?: number,
    brokerMessage?: string | null,
  ): KafkaError | undefined {
    if (errorCode === undefined) return missingFromResponse(target);
    if (errorCode === ErrorCode.NONE) return undefined;

    return this.host.cluster.errorFrom(this.nodeId, errorCode, 'acknowledge them', brokerMessage);
  }

  private conclude(parcel: Parcel, error: KafkaError | undefined, sentAt: number): void {
    if (!error) {
      for (const lease of parcel.renewed) lease.expiresAt = sentAt + this.host.appetite.lockMs;
    } else if (meansLocksGone(error)) {
      for (const lease of parcel.renewed) lease.expiresAt = sentAt;
      this.host.onLocksLost();
    }

    this.report(parcel, error);
  }

  private report({ target, ranges }: Parcel, cause: KafkaError | undefined): void {
    this.host.onAcknowledged(target, cause && new AcknowledgementError(target, ranges, cause));
  }

  /** Closing the connection makes sure that the broker releases the records too. */
  private lose(cause: KafkaError): void {
    this.connection?.close();
    this.connection = undefined;
    this.epoch = OPENING_EPOCH;
    this.incarnation++;
    this.opened = new Map();
    this.served.clear();
    this.inbox.clear();
    this.redeliveries.clear();
    this.host.onLocksLost();

    for (const parcel of this.outbox.take()) this.report(parcel, cause);
    for (const flush of this.flushes.splice(0)) flush.resolve();
  }
}
