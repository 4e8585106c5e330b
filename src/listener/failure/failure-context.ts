/** Builds the descriptions of a failed record that callbacks and diagnostics channels receive. */
import { LazyRecordReference } from '../../client/common/processing-event.js';
import type { FailureEvent } from '../../support/diagnostic-events.js';
import type { KafkaError } from '../../support/errors.js';
import type { ConsumerRecord } from '../../protocol/records/record.js';
import type { CircuitBreaker } from '../limits/circuit-breaker.js';
import type { Entry } from '../scheduling/entry.js';
import type { FailureContext } from '../options/listener-options.js';
import { identityOf } from '../settings/listener-settings.js';
import type { Tier } from '../settings/tiers.js';

/** What failure handling needs from the group member that it works for. */
export interface FailureDependencies {
  readonly tier: Tier;
  /** `fail` stops the whole listener with an error. */
  readonly host: { fail(error: KafkaError): void };
  /** The acquisition locks of a share group member. Undefined in a consumer group. */
  readonly locks?: {
    isHeld(raw: ConsumerRecord): boolean;
    isDroppedIfReleased(raw: ConsumerRecord): boolean;
  };
  readonly breaker: CircuitBreaker | undefined;
  /** Returns how many attempts a record had before it reached this member. */
  readonly priorAttempts: (raw: ConsumerRecord) => number;
}

export function failureContext({ tier, priorAttempts }: FailureDependencies, entry: Entry): FailureContext {
  const { id, read } = tier.settings;
  const attempts = entry.failures + priorAttempts(entry.raw);

  return { listenerId: id, groupId: read.groupId, attempts, signal: entry.lane.signal };
}

export function failureEvent(parts: FailureDependencies, entry: Entry, error: unknown): FailureEvent {
  const { listenerId, attempts } = failureContext(parts, entry);
  return {
    ...identityOf(parts.tier.settings),
    listenerId,
    record: new LazyRecordReference(entry.raw),
    attempts,
    error,
  };
}

/**
 * False once a seek has discarded the record, or its partition or lock is lost. Its failure is then ignored, and left
 * to whichever member receives it next.
 */
export function isStillOwned({ locks }: FailureDependencies, { isRemoved, lane, raw }: Entry): boolean {
  return !isRemoved && !lane.isAborted && (!locks || locks.isHeld(raw));
}
