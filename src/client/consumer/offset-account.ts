import { ignore } from '../../support/async.js';
import { offerOffsets, type OffsetSource } from '../group/types.js';
import { toCommit, type Commit } from './committer.js';
import type { Cursor, Position } from './cursor.js';
import { notAssigned } from './errors.js';
import type { Feed } from './feed.js';

export type TransactionOutcome = 'committed' | 'aborted' | 'unknown';

/** The offsets of one transaction. */
export interface OffsetTransaction {
  /** Gives what `tx.sendOffsets` takes. */
  upTo(positions: ReadonlyMap<Cursor, Position>): OffsetSource;
  end(outcome: TransactionOutcome): void;
}

/** Keeps plain commits and transactions from undoing each other. */
export class OffsetAccount {
  readonly locked = new Set<Cursor>();

  constructor(private readonly feed: Feed) {}

  /** Commits what is finished, and then no plain commit touches these partitions until `end`. */
  async beginTransaction(cursors: readonly Cursor[]): Promise<OffsetTransaction> {
    const { feed, locked } = this;
    const finished = feed.finishedOffsets(cursors);
    const versions = cursors.map(({ version }) => version);
    let offered: Commit[] = [];

    const checkOwnership = (): void => {
      for (const cursor of cursors) if (cursor.stage === 'gone') throw notAssigned('commit', cursor);
    };

    const upTo = (positions: ReadonlyMap<Cursor, Position>): OffsetSource => ({
      [offerOffsets]: () => {
        checkOwnership();
        offered = Array.from(positions, ([cursor, position]) => toCommit(cursor, position));
        return { group: feed.committer.group, offsets: offered, confirm: ignore };
      },
    });

    const end = (outcome: TransactionOutcome): void => {
      for (const cursor of cursors) locked.delete(cursor);
      if (outcome === 'committed') for (const { cursor, offset } of offered) cursor.committed = offset;
      if (outcome !== 'unknown') return;

      for (const [at, cursor] of cursors.entries())
        if (cursor.version === versions[at]) cursor.seek({ kind: 'committed' });
    };

    for (const cursor of cursors) locked.add(cursor);

    try {
      await feed.committer.commit(() => finished);
      if (cursors.some((cursor) => cursor.unansweredCommits > 0))
        void feed.rejoinAsNewMember('a commit went unanswered');
      checkOwnership();
    } catch (error) {
      end('aborted');
      throw error;
    }

    return { upTo, end };
  }
}
