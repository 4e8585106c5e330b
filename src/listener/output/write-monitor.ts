import type { RecordSender } from '../../client/producer/record-sender.js';
import { KafkaError, messageOf, toKafkaError } from '../../support/errors.js';
import { DeadlineTimer } from '../../support/async.js';
import type { OutputTopics } from './output-topics.js';
import type { Output } from './output.js';

const CHECK_INTERVAL_MS = 1000;

/** A leader election can delay a write for a few seconds, which should not fail a readiness probe. */
const STALLED_AFTER_MS = 5000;

/** A write, or a step of a transaction, that is waiting for the cluster. */
export interface PendingWrite {
  /** The verb phrase for the message "… has waited more than … ms to <action>". */
  readonly action: string;
  readonly outputs: readonly Output[];
  readonly sender?: RecordSender<unknown, unknown>;
}

/**
 * Watches slow writes, and reports stalled ones in `health()`.
 *
 * A producer waits for a missing topic until its delivery timeout, so the monitor also looks up the topics of slow
 * writes. A missing retry or dead-letter topic is created again. Writes to any other missing topic are failed.
 */
export class WriteMonitor {
  /** Maps each pending write to its start time. */
  private readonly pending = new Map<PendingWrite, number>();
  private readonly checkTimer = new DeadlineTimer(() => this.check());
  private lookupFailure: KafkaError | undefined;
  private isStopped = false;

  constructor(
    private readonly owner: string,
    private readonly topics: OutputTopics,
  ) {}

  /** Starts watching a write. Returns the function to call when the write has ended. */
  begin(write: PendingWrite): () => void {
    const now = performance.now();

    if (!this.isStopped) {
      this.pending.set(write, now);
      this.checkTimer.setNoLaterThan(now + CHECK_INTERVAL_MS);
    }

    return () => void this.pending.delete(write);
  }

  watch<T>(write: PendingWrite, work: Promise<T>): Promise<T> {
    return work.finally(this.begin(write));
  }

  problems(): KafkaError[] {
    const [oldest] = this.olderThan(STALLED_AFTER_MS);
    if (!oldest) return [];

    const reason = this.lookupFailure
      ? messageOf(this.lookupFailure)
      : 'Check the brokers and their replicas.';
    const message = `${this.owner} has waited more than ${STALLED_AFTER_MS} ms to ${oldest.action}. ${reason}`;

    return [new KafkaError('WRITE_STALLED', message, { retriable: true, cause: this.lookupFailure })];
  }

  stop(): void {
    this.isStopped = true;
    this.pending.clear();
    this.checkTimer.cancel();
  }

  private check(): void {
    for (const write of this.olderThan(CHECK_INTERVAL_MS)) {
      const byTopic = new Map(write.outputs.map(({ record }) => [record.topic, record]));
      for (const record of byTopic.values()) void this.checkTopic(write, record);
    }

    if (this.pending.size > 0) this.checkTimer.setNoLaterThan(performance.now() + CHECK_INTERVAL_MS);
  }

  private async checkTopic(write: PendingWrite, { topic, topicSpec }: Output['record']): Promise<void> {
    let failure: KafkaError | undefined;

    try {
      if ((await this.topics.lookUp(topic, topicSpec)) === 0) failure = missingTopic(topic);
      this.lookupFailure = undefined;
    } catch (error) {
      this.lookupFailure = toKafkaError(error);
      if (!this.lookupFailure.retriable) failure = this.lookupFailure;
    }

    if (failure && this.pending.has(write)) write.sender?.failUnsent(topic, failure);
  }

  private olderThan(ms: number): PendingWrite[] {
    const before = performance.now() - ms;
    return [...this.pending].flatMap(([write, since]) => (since <= before ? [write] : []));
  }
}

function missingTopic(topic: string): KafkaError {
  return new KafkaError('UNKNOWN_TOPIC_OR_PARTITION', `The topic ${topic} does not exist. Create it.`, {
    retriable: true,
  });
}
