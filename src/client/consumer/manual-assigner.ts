import { ConfigError } from '../../support/errors.js';
import { Mutex } from '../../support/async.js';
import type { Topology } from '../cluster/topology.js';
import type { ConsumerMemberHost, Membership } from '../group/consumer-member.js';
import { labelOf, without } from '../common/topic-partition.js';
import type { PartitionSelections } from './partition-selection.js';

/**
 * Manual assignment: takes the place of a group member for `topicPartitions`. It also assigns partitions that are added
 * later.
 */
export class ManualAssigner implements Membership {
  private readonly mutex = new Mutex();
  private isStopping = false;

  constructor(
    private readonly topology: Topology,
    private readonly selections: PartitionSelections,
    private readonly host: ConsumerMemberHost,
  ) {}

  onMetadata(): void {
    this.host.setProblem(undefined);
    void this.mutex.run(() => this.assign());
  }

  leave(): Promise<void> {
    this.abandon();

    return this.mutex.run(async () => {
      await this.host.reportLost();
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
    const unknown = added.find(({ topic, partition }) => countOf(topic) > 0 && partition >= countOf(topic));
    if (!unknown) return this.host.assign(added);

    const known = `the topic has partitions 0 to ${countOf(unknown.topic) - 1} only`;
    this.host.onFatal(new ConfigError(`topicPartitions names ${labelOf(unknown)}, but ${known}.`));
  }
}
