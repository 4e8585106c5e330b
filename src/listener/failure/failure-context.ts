/** What the user's code and the diagnostics channels are told about a failed record. */
import { Reference } from '../../client/consumer/processing.js';
import type { FailureEvent } from '../../support/diagnostic-events.js';
import type { Entry } from '../dispatch/entry.js';
import type { MemberParts } from '../dispatch/member.js';
import type { FailureContext } from '../options.js';
import { identityOf } from '../settings.js';

export function failureContext({ tier, priorAttempts }: MemberParts, entry: Entry): FailureContext {
  const { id, read } = tier.settings;
  const attempts = entry.failures + priorAttempts(entry.raw);

  return { listenerId: id, groupId: read.groupId, attempts, signal: entry.lane.signal };
}

export function failureEvent(parts: MemberParts, entry: Entry, error: unknown): FailureEvent {
  const { listenerId, attempts } = failureContext(parts, entry);
  return {
    ...identityOf(parts.tier.settings),
    listenerId,
    record: new Reference(entry.raw),
    attempts,
    error,
  };
}

/** False once a seek has dropped the record, or its partition or lock is lost. Whoever has it next decides on it. */
export function isOurs({ locks }: MemberParts, { isDone, lane, raw }: Entry): boolean {
  return !isDone && !lane.isAborted && (!locks || locks.isOurs(raw));
}
