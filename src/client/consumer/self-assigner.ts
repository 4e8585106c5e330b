import { ConfigError } from '../../support/errors.js';
import { Mutex } from '../../support/async.js';
import type { Topology } from '../cluster/topology.js';
import type { MemberHost, Membership } from '../group/member.js';
import { labelOf, without } from '../common/topic-partition.js';
import type { PartitionSelections } from './partition-selection.js';

/**
 * Manual assignment: takes the place of a group member for `topicPartitions`. It also assigns partitions that are added
 * later.
 */
export class SelfAssigner implements Membership {
  private readonly changes = new Mutex();
  private isStopping = false;

  constructor(
    private readonly topology: Topology,
    private readonly selections: PartitionSelections,
    private readonly host: MemberHost,
  ) {}

  onMetadata(): void {
    this.host.onTrouble(undefined);
    void this.changes.run(() => this.assign());
  }

  leave(): Promise<void> {
    this.abandon();

    return this.changes.run(async () => {
      await this.host.lose();
      await this.host.revoke(this.host.owned());
    });
  }

  abandon(): void {
    this.isStopping = true;
  }

  private async assign(): Promise<void> {
    if (this.isStopping) return;

    const countOf = (topic: string): number => this.topology.topics.get(topic)?.partitions.length ?? 0;
    const added = without(this.selections.resolve(countOf), this.host.owned());
    const stray = added.find(({ topic, partition }) => countOf(topic) > 0 && partition >= countOf(topic));
    if (!stray) return this.host.assign(added);

    const known = `the topic has partitions 0 to ${countOf(stray.topic) - 1} only`;
    this.host.onFatal(new ConfigError(`topicPartitions names ${labelOf(stray)}, but ${known}.`));
  }
}
