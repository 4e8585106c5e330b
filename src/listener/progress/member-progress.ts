import type { ProgressSnapshot, ProgressSource } from '../../client/consumer/commit-metadata.js';
import type { Cursor } from '../../client/consumer/cursor.js';
import type { Lane } from '../scheduling/lane.js';
import type { Tier } from '../settings/tiers.js';
import type { CrashGuard } from './crash-guard.js';
import { PartitionProgress } from './partition-progress.js';
import { decodeProgress, encodeProgress } from './progress-format.js';
import type { RecentSnapshots } from './recent-snapshots.js';

/** Stores the progress of a member's partitions in the metadata of its commits, and restores it from there. */
export class MemberProgress implements ProgressSource {
  private readonly partitions = new WeakMap<Cursor, PartitionProgress>();

  constructor(
    private readonly tier: Tier,
    readonly recent: RecentSnapshots,
    /** Undefined without `maxCrashes`. */
    private readonly crashGuard: CrashGuard | undefined,
  ) {}

  onAssigned(lane: Lane): void {
    const { rememberFinished } = this.tier.settings.parallel;
    const partition = new PartitionProgress(lane, rememberFinished, this.crashGuard?.onAssigned(lane));

    lane.observer = partition;
    this.partitions.set(lane.cursor, partition);
  }

  onFetched(cursor: Cursor, offset: bigint, text: string): void {
    const { id, kafka } = this.tier.settings;
    const stored = decodeProgress(text, cursor.label, offset);

    if (stored) {
      // With retry topics, a failure counts once the record is in the next topic. A stored failure is one whose record
      // did not get there, and counting it would make the record skip a retry topic and its delay.
      this.partitions.get(cursor)?.load(this.tier.chain ? { ...stored, failed: [] } : stored);
    } else if (text) {
      kafka.cluster.log.info(
        `Listener "${id}" ignores the commit metadata of ${cursor.label}, which is damaged, newer, or for another partition or offset.`,
      );
    }
  }

  snapshot(cursor: Cursor, offset: bigint): ProgressSnapshot | undefined {
    return this.recent.reuse(cursor, offset) ?? this.takeSnapshot(cursor, offset);
  }

  private takeSnapshot(cursor: Cursor, offset: bigint): ProgressSnapshot | undefined {
    const partition = this.partitions.get(cursor);
    const progress = partition?.at(Number(offset));
    if (!partition || !progress) return undefined;

    let encoded: { maxLength: number; text: string } | undefined;

    const snapshot: ProgressSnapshot = {
      encode(maxLength, onCut) {
        if (encoded?.maxLength !== maxLength)
          encoded = { maxLength, text: encodeProgress(progress, cursor.label, maxLength, onCut) };
        return encoded.text;
      },
      onStored: this.crashGuard?.beginCommit(partition.lane),
    };

    this.recent.add(cursor, offset, snapshot, progress.finished.length + progress.failed.length);
    return snapshot;
  }
}
