import { hasCode, toKafkaError, type KafkaError } from '../../support/errors.js';
import { hasTrait } from '../../protocol/error-codes.js';
import { abortable, Mutex, withAnySignal, type MaybePromise } from '../../support/async.js';
import type { Cluster } from '../cluster/cluster.js';
import type { Coordinator } from '../cluster/coordinator.js';
import { beginCommitEvent } from '../group/commit-event.js';
import type { ConsumerMember } from '../group/consumer-member.js';
import { commitOffsets, fetchOffsets } from '../group/offsets.js';
import { nonMember, type GroupMetadata, type OffsetToCommit } from '../group/types.js';
import { asRetriable } from '../common/retriable-errors.js';
import type { MetadataLimit, ProgressSnapshot } from './commit-metadata.js';
import type { Cursor } from './cursor.js';
import { notAssigned } from './errors.js';
import type { ReadSettings } from './options.js';

/** An offset to commit, tied to the assignment under which it was read. */
export interface Commit extends OffsetToCommit {
  readonly cursor: Cursor;
  readonly leaderEpoch: number;
  /** The topic's id when the offset was read. */
  readonly topicId: string;
  /** `CommitState.seekCount` at that time. */
  readonly seekCount: number;
  readonly metadata: string;
  /** The part of `metadata` that holds `snapshot`, or as much of it as fits. */
  readonly progress: string;
  readonly snapshot?: ProgressSnapshot | undefined;
}

export interface CommitterContext {
  readonly cluster: Cluster;
  readonly coordinator: Coordinator;
  readonly settings: ReadSettings;
  readonly groupId: string;
  /** Undefined with manual assignment. */
  readonly member: ConsumerMember | undefined;
  readonly signal: AbortSignal;
  readonly metadataLimit: MetadataLimit;
  /** Called when a commit has succeeded or failed. */
  onSettled(): void;
}

/**
 * Sends a feed's OffsetCommit requests and retries them. It sends one at a time, so an older commit can overwrite a
 * newer one only if it got no response.
 */
export class Committer {
  private readonly mutex = new Mutex();

  constructor(private readonly context: CommitterContext) {}

  get group(): GroupMetadata {
    return this.context.member?.metadata ?? nonMember(this.context.groupId);
  }

  /** Queues a commit. `select` chooses the offsets when the earlier commits have ended. */
  commit(select: () => MaybePromise<readonly Commit[]>, signal?: AbortSignal): Promise<void> {
    const work = this.mutex.run(async () => {
      try {
        const commits = await select();
        await withAnySignal([signal, this.context.signal], (any) => this.sendAndPublish(commits, any));
      } finally {
        this.context.onSettled();
      }
    });

    return abortable(work, signal);
  }

  /** Resolves when all commits that are queued now have ended. */
  whenIdle(): Promise<void> {
    return this.mutex.run(async () => {});
  }

  /** Returns the partitions for which the group has no committed offset. It makes one attempt. */
  async withoutOffset(cursors: readonly Cursor[]): Promise<Cursor[]> {
    const { coordinator, groupId } = this.context;
    const { offsets, errors } = await fetchOffsets(coordinator, groupId, cursors, { requireStable: true });

    return cursors.filter(({ label }) => !offsets.has(label) && !errors.has(label));
  }

  /**
   * Commits the group's offsets again unchanged, so that they do not expire. It skips offsets that another client has
   * changed.
   */
  renew(cursors: readonly Cursor[]): Promise<void> {
    const { coordinator, groupId } = this.context;

    return this.commit(async () => {
      const known = cursors.filter(({ commitState }) => commitState.committed !== undefined);
      if (known.length === 0) return [];

      const { offsets } = await fetchOffsets(coordinator, groupId, known, { requireStable: true });

      return known.flatMap((cursor) => {
        const { commitState, topicId } = cursor;
        const progress = commitState.committedProgress;
        const stored = offsets.get(cursor.label);
        const isUnchanged = stored && stored.offset === commitState.committed && !commitState.isLocked;

        // With a seek count of -1, this commit never counts as having stored a seek.
        return isUnchanged ? [{ ...stored, cursor, topicId, progress, seekCount: -1 }] : [];
      });
    });
  }

  private sendAndPublish(commits: readonly Commit[], signal: AbortSignal): Promise<void> {
    const { settings, groupId } = this.context;
    const publish = beginCommitEvent(
      { clientId: settings.clientId, groupId, isTransactional: false },
      commits,
    );
    const sending = this.sendWithRetries(commits, signal);

    if (publish) sending.then(publish, publish);
    return sending;
  }

  private async sendWithRetries(commits: readonly Commit[], signal: AbortSignal): Promise<void> {
    const { cluster, settings, groupId, member } = this.context;
    const failures: KafkaError[] = [];
    let pending = commits;

    if (commits.length === 0) return;

    const retrying = cluster.retry(
      `commit for group "${groupId}"`,
      { settings, signal },
      async (attemptSignal) => {
        await member?.whenStable();
        attemptSignal.throwIfAborted();

        for (const { cursor } of pending)
          if (cursor.stage === 'removed') failures.push(notAssigned('commit', cursor));
        pending = pending.filter(({ cursor }) => cursor.stage !== 'removed');

        const retries = await this.attempt(pending, failures);
        pending = [...retries.keys()];

        const [cause] = retries.values();
        if (cause) throw asRetriable(cause);
      },
    );

    await retrying.catch((error: unknown) => {
      if (!signal.aborted)
        for (const { cursor } of pending) cursor.commitState.commitFailure = toKafkaError(error);
      throw error;
    });

    if (failures[0]) throw failures[0];
  }

  /** Returns the commits that should be retried, and adds the errors of the others to `failures`. */
  private async attempt(
    commits: readonly Commit[],
    failures: KafkaError[],
  ): Promise<Map<Commit, KafkaError>> {
    const { coordinator, member, metadataLimit } = this.context;
    const retries = new Map<Commit, KafkaError>();
    if (commits.length === 0) return retries;

    const { group } = this;

    // Connects first. A commit that fails to connect was certainly not sent, so it must not count as lacking a
    // response.
    await coordinator.connection();

    for (const { cursor } of commits) cursor.commitState.commitsWithoutResponse++;

    const errors = await commitOffsets(coordinator, group, commits).catch((error: unknown) => {
      for (const { cursor } of commits) cursor.commitState.committed = undefined;
      throw error;
    });

    for (const { cursor } of commits) cursor.commitState.commitsWithoutResponse--;

    const shortened = metadataLimit.shorten(commits, errors);
    const toResend = new Set(shortened.map(({ cursor }) => cursor));

    for (const commit of commits.filter(({ cursor }) => !toResend.has(cursor))) {
      const error = errors.get(commit.cursor.label);

      if (!error) {
        metadataLimit.onAccepted(commit);
        commit.cursor.commitState.onCommitted(commit);
      } else if ((error.retriable && !this.isDeleted(commit, error)) || member?.onCommitError(error, group)) {
        retries.set(commit, error);
      } else {
        failures.push(error);
        if (!hasCode(error, 'REBALANCE_IN_PROGRESS')) commit.cursor.commitState.commitFailure = error;
      }
    }

    // A partition that was lost in the meantime must not be committed under the member's next generation.
    const stillAssigned = shortened.filter(({ cursor }) => cursor.stage !== 'removed');
    return new Map([...retries, ...(await this.attempt(stillAssigned, failures))]);
  }

  /**
   * Whether the commit's topic was deleted, in which case retries would block every later commit. The error code alone
   * does not tell, because the coordinator may not have heard of a new topic yet.
   */
  private isDeleted(commit: Commit, error: KafkaError): boolean {
    const { topology } = this.context.cluster;
    const { topic, topicId } = commit;
    if (!hasTrait(error, 'unknownTopic')) return false;

    return !topology.partition(commit) || topology.topics.get(topic)!.id !== topicId;
  }
}
