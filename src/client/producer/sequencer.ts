import type { BatchStamp } from '../../protocol/records/batch-writer.js';
import { advanceSequence } from './producer-batch.js';
import { NO_IDENTITY, type ProducerIdentity, type ProducerSession } from './session.js';

const MAX_EPOCH = 0x7ffe;

/** For each producer identity, the highest epoch that any retired sequencer has used. */
const retiredEpochs = new WeakMap<ProducerIdentity, number>();

/**
 * Assigns sequence numbers to one partition's batches. A number is never used twice in one epoch: after a failure
 * leaves a gap, the partition moves to a new epoch, which also makes the broker reject late requests from the old one.
 */
export class Sequencer {
  private identity = NO_IDENTITY;
  private epoch = -1;
  private next = -1;

  constructor(private readonly session: ProducerSession) {}

  /**
   * Whether this sequencer must not be discarded. A transactional producer gets a new epoch only from its coordinator,
   * so until then its sequence numbers have to continue.
   */
  get mustBeKept(): boolean {
    return this.session.isBoundTo?.(this.identity) === true;
  }

  /** Whether the next batch under `identity` would continue the current sequence. */
  continues(identity: ProducerIdentity): boolean {
    return identity === this.identity;
  }

  assign(identity: ProducerIdentity, count: number): BatchStamp {
    if (identity !== this.identity) {
      this.identity = identity;
      this.epoch = retiredEpochs.has(identity) ? retiredEpochs.get(identity)! + 1 : identity.producerEpoch;
      this.next = 0;
    }

    const baseSequence = this.next;
    this.next = advanceSequence(baseSequence, count);

    return {
      producerId: identity.producerId,
      producerEpoch: this.epoch,
      baseSequence,
      transactional: this.session.transactionalId !== null,
    };
  }

  /**
   * Called when an idle topic is removed. A later sequencer for the partition then starts in a higher epoch, because in
   * this one the broker would discard its first batch as a duplicate.
   */
  retire(): void {
    const { identity, epoch } = this;
    if (identity === NO_IDENTITY) return;

    if (epoch >= MAX_EPOCH) this.session.retire(identity);
    else retiredEpochs.set(identity, Math.max(epoch, retiredEpochs.get(identity) ?? epoch));
  }

  /**
   * Restarts at sequence 0 in the next epoch. Brokers track an idempotent producer's epoch per partition, so other
   * partitions are not affected.
   */
  bumpEpoch(): void {
    if (this.epoch >= MAX_EPOCH) return this.session.retire(this.identity);

    this.epoch++;
    this.next = 0;
  }
}
