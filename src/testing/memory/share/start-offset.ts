import type { PartitionLog } from '../log/partition-log.js';

const UNIT_MS: Record<string, number> = { d: 86_400_000, h: 3_600_000, m: 60_000, s: 1000 };

/** Returns the offset at which a share group starts, according to its `share.auto.offset.reset`. */
export async function findStartOffset(log: PartitionLog, reset: string): Promise<number> {
  const { startOffset, endOffset } = log;
  const [strategy, duration = ''] = reset.toLowerCase().split(':');

  if (strategy === 'earliest') return startOffset;
  if (strategy === 'latest') return endOffset;

  const parts = [...duration.matchAll(/([\d.]+)([dhms])/g)];
  const ageMs = parts.reduce((sum, [, amount, unit]) => sum + Number(amount) * UNIT_MS[unit!]!, 0);

  return (await log.findByTimestamp(Date.now() - ageMs))?.offset ?? endOffset;
}
