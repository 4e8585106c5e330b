/** The errors that a listener reports in `health()`, and with which it aborts a call's signal. */
import type { Cursor } from '../../client/consumer/cursor.js';
import { hasCode, KafkaError } from '../../support/errors.js';
import type { Lane } from '../scheduling/lane.js';

export function problemsOf(lane: Lane): KafkaError[] {
  const problems = lane.problems();

  if (lane.isBlockedByMissingAcks) problems.push(missingAck(lane));
  if (lane.isWaitingForEarlierCall) problems.push(earlierCallRunning(lane));
  if (lane.isAheadOfCursor) problems.push(truncatedRecordsUnfinished(lane));
  return problems;
}

/** Whether these problems would remain after every outage has ended, and a restart of the process would remove them. */
export function needsRestart(problems: readonly KafkaError[]): boolean {
  const has = (...codes: string[]): boolean => problems.some((problem) => hasCode(problem, ...codes));
  const isCallHung = has('MAX_POLL_INTERVAL_EXCEEDED') && !has('WRITE_STALLED', 'CIRCUIT_OPEN');

  return isCallHung || has('CLOSED', 'TOO_MANY_ABANDONED_CALLS');
}

export function hungCall(maxPollIntervalMs: number): KafkaError {
  return new KafkaError(
    'MAX_POLL_INTERVAL_EXCEEDED',
    `A call or a hook has run for more than maxPollIntervalMs (${maxPollIntervalMs} ms). Raise that option if the work really takes so long.`,
  );
}

export function partitionLost({ label }: Cursor): KafkaError {
  return new KafkaError(
    'PARTITION_LOST',
    `${label} is no longer this member's. Its unfinished records will be delivered again.`,
  );
}

function missingAck({ cursor, firstUnfinished }: Lane): KafkaError {
  return new KafkaError(
    'MISSING_ACK',
    `${cursor.label} has run as far as it may past offset ${firstUnfinished?.offset}, which has had no ack(). Every record needs its own.`,
  );
}

function earlierCallRunning({ cursor }: Lane): KafkaError {
  return new KafkaError(
    'EARLIER_CALL_RUNNING',
    `${cursor.label} waits for a call from its last assignment, which has not returned. Have the handler heed context.signal.`,
  );
}

function truncatedRecordsUnfinished({ cursor }: Lane): KafkaError {
  return new KafkaError(
    'WAITING_FOR_TRUNCATED_RECORDS',
    `${cursor.label} has gone back to offset ${cursor.position?.offset}, and is read on once the records that were delivered from there on are finished.`,
  );
}
