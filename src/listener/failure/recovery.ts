import { toTopicPattern } from '../../client/consumer/subscription.js';
import { KafkaError } from '../../support/errors.js';
import type { RecordHeaders } from '../../protocol/records/headers.js';
import type { ConsumerRecord } from '../../protocol/records/record.js';
import { channels } from '../../support/channels.js';
import { STUCK, type Entry, type Outcome } from '../scheduling/entry.js';
import { copyOf, inSourceTopic } from '../records/record-copy.js';
import type { Recoverer } from '../options/listener-options.js';
import { Output, type OutputRecord } from '../output/output.js';
import { DeadLetter } from '../options/dead-letter.js';
import { failureContext, failureEvent, isStillOwned, type FailureDependencies } from './failure-context.js';
import { deadLetterHeaders, failedGroupOf, retryHeaders } from '../records/failure-headers.js';
import type { FailureReporter } from './failure-reporter.js';
import { deadLetterTopicSpec, retryTopicSpec } from '../settings/tiers.js';

type PendingRecovery = Extract<Outcome, { kind: 'needs-recovery' }>;

/**
 * Handles a failed record that will not be retried in place. It forwards the record to the next retry topic, or applies
 * the `recover` option: a dead letter, a callback, skipping the record, or stopping the listener. Without `recover`,
 * the record stays stuck, except in a share group, where it is rejected.
 */
export class Recovery {
  constructor(
    private readonly parts: FailureDependencies,
    private readonly reporter: FailureReporter,
  ) {}

  /** Never rejects. If the recovery of a record fails, the entry is blocked, and only the recovery is retried. */
  async recover(candidates: readonly Entry[]): Promise<void> {
    const { recover, share } = this.parts.tier.settings;
    const entries = candidates.filter((entry) => isStillOwned(this.parts, entry));

    for (const [index, entry] of entries.entries()) {
      const { error, delayMs } = entry.outcome as PendingRecovery;

      try {
        if (delayMs !== undefined) this.sendToRetryTopic(entry, error, delayMs);
        else if (recover instanceof DeadLetter) this.sendToDeadLetters(entry, error, recover);
        else if (typeof recover === 'function') return await this.callRecoverer(entry, error, recover);
        else if (recover === 'skip' || (share && recover === undefined)) this.skip(entry, error);
        else return this.markStuck(entries.slice(index), error);
      } catch (cause) {
        entry.blockedBy = { error: cause };
        return;
      }
    }
  }

  private sendToRetryTopic(entry: Entry, error: unknown, delayMs: number): void {
    const { chain } = this.parts.tier;
    const event = failureEvent(this.parts, entry, error);
    const source = this.sourceTopicOf(entry.raw);
    const suffix = chain!.suffixFor(event.attempts, delayMs);

    forward(entry, {
      kind: 'retry',
      topic: source + suffix,
      headers: this.headersFor(entry, error, delayMs),
      topicSpec: retryTopicSpec(this.parts.tier, source, suffix),
      longestWaitMs: chain!.longestWaitIn(suffix),
    });

    entry.outcome = recovered(error, () => channels.retry.publish({ ...event, via: 'retry-topic' }));
  }

  private sendToDeadLetters(entry: Entry, error: unknown, options: DeadLetter): void {
    const event = failureEvent(this.parts, entry, error);
    const source = this.sourceTopicOf(entry.raw);
    const topic = options.topicFor(inSourceTopic(copyOf(entry.raw), this.parts.tier.suffix), error);

    this.checkForLoop(entry.raw, topic, options);

    forward(entry, {
      kind: 'dead-letter',
      topic,
      headers: this.headersFor(entry, error, 0),
      topicSpec: deadLetterTopicSpec(this.parts.tier, [source], options),
    });

    entry.outcome = recovered(error, () => {
      this.reporter.recovered(entry, error, (what) => `sent ${what} to ${topic}`);
      channels.deadLetter.publish({ ...event, deadLetterTopic: topic });
    });
  }

  /** The caller stops after one record, so that each is finished before the callback receives the next. */
  private async callRecoverer(entry: Entry, error: unknown, recover: Recoverer): Promise<void> {
    await recover(copyOf(entry.raw), error, failureContext(this.parts, entry));
    entry.outcome = recovered(error);
  }

  private skip(entry: Entry, error: unknown): void {
    entry.outcome = recovered(error, () => {
      this.reporter.recovered(entry, error, (what) => `${this.parts.locks ? 'rejected' : 'skipped'} ${what}`);
      channels.skip.publish(failureEvent(this.parts, entry, error));
    });
  }

  private markStuck(entries: readonly Entry[], error: unknown): void {
    const { tier, host, locks } = this.parts;
    const failed = { entries, error, attempts: failureContext(this.parts, entries[0]!).attempts };

    for (const entry of entries) entry.outcome = STUCK;
    if (tier.settings.recover !== 'stop') return this.reporter.retriesExhausted(failed);

    const isDropped = entries.some(({ raw }) => locks?.isDroppedIfReleased(raw));
    const consequence = isDropped
      ? 'That was its last delivery, so the broker drops it.'
      : `The record is ${locks ? 'released' : 'not committed'}.`;

    host.fail(this.reporter.toError('RECORD_FAILED', failed, consequence));
  }

  private headersFor(entry: Entry, error: unknown, delayMs: number): RecordHeaders {
    const { chain, role, settings } = this.parts.tier;
    const { attempts, groupId } = failureContext(this.parts, entry);
    const failure = { record: entry.raw, error, groupId };
    if (!chain) return deadLetterHeaders(failure);

    return retryHeaders(failure, {
      attempts,
      retryAt: Date.now() + delayMs,
      firstFailedAt: settings.retry.hasTimeLimit ? entry.firstFailedAt : undefined,
      isFromMainTopic: role === 'main',
      isUnfiltered: settings.filter !== undefined && !entry.hasPassedFilter,
    });
  }

  private sourceTopicOf(record: ConsumerRecord): string {
    return inSourceTopic(record, this.parts.tier.suffix).topic;
  }

  /**
   * Throws if the listener would consume this dead letter again. A `topicPattern` that matches dead-letter topics would
   * otherwise create `-dlt-dlt` and so on, one topic for each failure.
   */
  private checkForLoop(record: ConsumerRecord, target: string, { suffix }: DeadLetter): void {
    const { chain, settings } = this.parts.tier;
    const { topicPattern, groupId } = settings.read;

    if (chain?.sourcePattern?.test(target)) {
      throw new KafkaError(
        'DEAD_LETTER_LOOP',
        `This listener's topicPattern matches ${target}, so it would read its own dead letters. Choose another topic.`,
      );
    }

    // A computed topic name has no known suffix, but the headers show which group sent the record there.
    const wouldBeConsumedAgain = (pattern: string | RegExp): boolean =>
      record.topic.endsWith(suffix) ||
      (failedGroupOf(record) === groupId && toTopicPattern(pattern).test(target));

    const isPlainPattern = topicPattern !== undefined && !chain;
    if (target !== record.topic && !(isPlainPattern && wouldBeConsumedAgain(topicPattern))) return;

    throw new KafkaError(
      'DEAD_LETTER_LOOP',
      `${record.topic} holds dead letters already. Keep it out of this listener's topics, or give it a listener with another recover.`,
    );
  }
}

/** Adds an output that copies the entry's original key and value to another topic. */
function forward(
  entry: Entry,
  target: Pick<OutputRecord, 'kind' | 'topic' | 'headers' | 'topicSpec' | 'longestWaitMs'>,
): void {
  const { partition, key, value } = entry.raw;
  entry.addOutputs([new Output({ ...target, partition, key, value, source: entry.raw })]);
}

function recovered(error: unknown, onFinished?: () => void): Outcome {
  return { kind: 'recovered', error, onFinished };
}
