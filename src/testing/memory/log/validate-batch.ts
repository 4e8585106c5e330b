/** Validates a produced batch against the topic's configs: its size, its timestamps, and keys for a compacted topic. */
import { throwApiError } from '../common/api-error.js';
import type { TopicConfig } from '../config/topic-config.js';
import type { LogBatch } from './log-batch.js';

const NO_TIMESTAMP = -1;

export async function validateBatch(batch: LogBatch, config: TopicConfig): Promise<void> {
  if (batch.bytes.length > config.number('max.message.bytes')) throwApiError('MESSAGE_TOO_LARGE');

  const now = Date.now();
  const earliest = now - config.number('message.timestamp.before.max.ms');
  const latest = now + config.number('message.timestamp.after.max.ms');
  const checksTime = config.text('message.timestamp.type') === 'CreateTime';
  const needsKeys = config.text('cleanup.policy').includes('compact');

  // The records are decoded only if the batch header is not enough to decide.
  if (!needsKeys && (!checksTime || (earliest < 0 && batch.maxTimestamp <= latest))) return;

  const records = await batch.records().catch(() => throwApiError('CORRUPT_MESSAGE'));
  let hasBadTime = false;

  const recordErrors = records.flatMap(({ key, timestamp }, batchIndex) => {
    if (needsKeys && key === null) {
      return { batchIndex, batchIndexErrorMessage: 'Compacted topic cannot accept message without key' };
    }
    if (!checksTime || timestamp === NO_TIMESTAMP || (timestamp >= earliest && timestamp <= latest)) {
      return [];
    }

    hasBadTime = true;
    return { batchIndex, batchIndexErrorMessage: `Timestamp ${timestamp} is out of range` };
  });

  if (recordErrors.length === 0) return;
  throwApiError(
    hasBadTime ? 'INVALID_TIMESTAMP' : 'INVALID_RECORD',
    'One or more records have been rejected',
    {
      recordErrors,
    },
  );
}
