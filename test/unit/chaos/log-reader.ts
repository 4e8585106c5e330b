import { idOf } from '../../chaos/workloads/writing.js';
import type { LogBatch } from '../../../src/testing/memory/log/log-batch.js';
import type { Partition } from '../../../src/testing/memory/log/partition.js';

const COMMIT_MARKER = 1;

/**
 * A partition's records as the checker takes them, straight from the engine. What is aborted follows from the
 * markers alone, and not from the list that consumers are given.
 */
export async function readPartition(
  { log, index: partition }: Partition,
  timeOf: (batch: LogBatch) => unknown,
) {
  const all = [];
  const undecided = new Map<bigint, { isAborted: boolean }[]>();

  for (const batch of log.read(0, log.endOffset)) {
    const { producerId, isTransactional } = batch;
    const stored = await batch.records();
    const earlier = undecided.get(producerId) ?? [];

    if (batch.isControl) {
      for (const record of earlier) record.isAborted = stored[0].key!.readInt16BE(2) !== COMMIT_MARKER;
      undecided.delete(producerId);
      continue;
    }

    const records = stored.map(({ key, value, offset }) => ({
      id: idOf(String(value)),
      key: key && String(key),
      partition,
      offset: Number(offset),
      time: timeOf(batch),
      isAborted: isTransactional,
    }));

    all.push(...records);
    if (isTransactional) undecided.set(producerId, [...earlier, ...records]);
  }

  return all;
}
