import { hasCode, type KafkaError } from '../../support/errors.js';
import type { Log } from '../../support/log.js';
import type { Commit } from './committer.js';
import type { Cursor } from './cursor.js';
import { isPartitionCount } from './new-partitions.js';

const PROGRESS_PREFIX = 'klamm:progress=';

/** The default of the broker's `offset.metadata.max.bytes`. A client cannot read the setting without admin rights. */
export const MAX_METADATA_LENGTH = 4096;

/** A lowered limit is forgotten after this time, since the refusal may have had a cause that has passed. */
const LIMIT_EXPIRY_MS = 60_000;

/** The errors with which a broker or a proxy may refuse a commit because of its size. */
const SIZE_ERRORS = [
  'OFFSET_METADATA_TOO_LARGE',
  'INVALID_COMMIT_OFFSET_SIZE',
  'MESSAGE_TOO_LARGE',
  'RECORD_LIST_TOO_LARGE',
  'INVALID_REQUEST',
  'POLICY_VIOLATION',
  'UNKNOWN_SERVER_ERROR',
];

/** The state of a partition's records at and above a commit's offset, at the time when that offset was chosen. */
export interface ProgressSnapshot {
  /**
   * Returns ASCII text of at most `maxLength` characters. It leaves out what does not fit, and may be empty. It calls
   * `onCut` if that includes finished records.
   */
  encode(maxLength: number, onCut?: () => void): string;
  /** The group's offset now has this snapshot as its metadata. `isEmpty` is true if nothing of it fitted. */
  readonly onStored: ((isEmpty: boolean) => void) | undefined;
}

/** The part of a listener that stores its progress in commit metadata, and reads it from there. */
export interface ProgressSource {
  /** Passes on the text that a snapshot has stored with the committed offset, or an empty one. */
  onFetched(cursor: Cursor, offset: bigint, text: string): void;
  /** Undefined if there is nothing to store. */
  snapshot(cursor: Cursor, offset: bigint): ProgressSnapshot | undefined;
}

/** Splits a commit's metadata into the progress, and whatever comes before it. */
export function splitMetadata(metadata: string): { front: string; progress: string } {
  const at = metadata.indexOf(PROGRESS_PREFIX);
  if (at < 0) return { front: metadata, progress: '' };

  return {
    front: metadata.slice(0, Math.max(0, at - 1)),
    progress: metadata.slice(at + PROGRESS_PREFIX.length),
  };
}

/** Adds a listener's progress to the metadata of its commits, within the length that the broker accepts. */
export class MetadataLimit {
  private limit = MAX_METADATA_LENGTH;
  private expiresAt = 0;
  private longestAccepted = 0;
  /** Whether the broker has no room even for the partition count. */
  private refusesPartitionCount = false;
  private hasWarnedOfRefusal = false;
  private hasWarnedOfCut = false;

  constructor(
    private readonly log: Log,
    private readonly groupId: string | undefined,
  ) {}

  /** Returns the commit with as much of its snapshot as fits. */
  fit(commit: Commit): Commit {
    if (this.refusesPartitionCount && isPartitionCount(commit.metadata))
      return this.fit({ ...commit, metadata: '' });
    if (!commit.snapshot) return commit;
    if (performance.now() < this.expiresAt) return withProgress(commit, this.limit);

    return withProgress(commit, MAX_METADATA_LENGTH, () => this.warnOfCut(commit.cursor));
  }

  /**
   * A refusal would abort the transaction and repeat its call, so it gets no more metadata than the broker has accepted
   * in a plain commit. The next plain commit stores the rest.
   */
  fitTransaction(commit: Commit): Commit {
    if (commit.metadata.length <= this.longestAccepted) return commit;

    const shorter = withProgress(commit, this.longestAccepted);
    return shorter.progress ? shorter : { ...shorter, snapshot: undefined };
  }

  onAccepted({ metadata }: Commit): void {
    this.longestAccepted = Math.max(this.longestAccepted, metadata.length);
  }

  /** The cause may have been the metadata, if the broker's limit has been lowered. */
  onTransactionAborted(): void {
    this.longestAccepted = 0;
  }

  /**
   * Returns the commits to send again at once, with less progress: those whose errors the size of the metadata can
   * explain. A broker that refuses a whole request gives the error to partitions without any progress too.
   */
  shorten(commits: readonly Commit[], errors: ReadonlyMap<string, KafkaError>): Commit[] {
    const refused = commits.filter(({ cursor }) => hasCode(errors.get(cursor.label), ...SIZE_ERRORS));
    const [longest] = refused
      .filter(({ progress }) => progress)
      .toSorted((a, b) => b.metadata.length - a.metadata.length);
    if (!longest) return this.dropPartitionCount(refused, errors);

    // Small steps near the end, so that a low limit still leaves room for the fixed fields.
    const { length } = longest.metadata;
    const lower = Math.floor(length * (length > 256 ? 0.5 : 0.8));
    const now = performance.now();

    this.limit = now < this.expiresAt ? Math.min(this.limit, lower) : lower;
    this.expiresAt = now + LIMIT_EXPIRY_MS;
    this.longestAccepted = Math.min(this.longestAccepted, this.limit);
    this.warnOfRefusal(length, errors.get(longest.cursor.label)!);

    return refused.map((commit) => withProgress(commit, this.limit));
  }

  private dropPartitionCount(refused: readonly Commit[], errors: ReadonlyMap<string, KafkaError>): Commit[] {
    const errorOf = ({ cursor }: Commit): KafkaError => errors.get(cursor.label)!;
    const tooLong = refused.filter(
      (commit) => isPartitionCount(commit.metadata) && hasCode(errorOf(commit), 'OFFSET_METADATA_TOO_LARGE'),
    );

    for (const commit of tooLong) {
      this.refusesPartitionCount = true;
      this.warnOfRefusal(commit.metadata.length, errorOf(commit));
    }

    return tooLong.map((commit) => ({ ...commit, metadata: '' }));
  }

  private warnOfCut({ label }: Cursor): void {
    if (this.hasWarnedOfCut) return;

    this.hasWarnedOfCut = true;
    this.log.warn(
      `The finished records of ${label} do not all fit in the commit metadata of group "${this.groupId}". The highest ` +
        'are left out, and would be handled again after a restart or a rebalance. A lower parallel.maxAhead prevents that.',
    );
  }

  private warnOfRefusal(length: number, { code }: KafkaError): void {
    if (this.hasWarnedOfRefusal) return;

    this.hasWarnedOfRefusal = true;
    this.log.warn(
      `The broker refused a commit of group "${this.groupId}" with ${length} characters of metadata (${code}). Offsets are ` +
        `committed with less, so finished records may be handled again after a restart. Raise the broker's offset.metadata.max.bytes to ${MAX_METADATA_LENGTH}.`,
    );
  }
}

function withProgress(commit: Commit, maxLength: number, onCut?: () => void): Commit {
  if (!commit.snapshot) return commit;

  const { front } = splitMetadata(commit.metadata);
  const prefix = front ? `${front};${PROGRESS_PREFIX}` : PROGRESS_PREFIX;
  const progress = commit.snapshot.encode(maxLength - prefix.length, onCut);

  return { ...commit, progress, metadata: progress ? prefix + progress : front };
}
