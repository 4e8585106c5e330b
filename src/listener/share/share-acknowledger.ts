import { AckType } from '../../client/share/acknowledgements.js';
import type { ShareFeed } from '../../client/share/share-feed.js';
import type { KafkaError } from '../../support/errors.js';
import { ignore } from '../../support/async.js';
import type { Entry } from '../scheduling/entry.js';
import type { Acknowledger } from '../dispatch/member-parts.js';
import type { InFlightRecords } from './in-flight-records.js';

/** Turns a share listener's finished records into acknowledgements. */
export class ShareAcknowledger implements Acknowledger {
  private lastFailure: KafkaError | undefined;

  constructor(
    private readonly feed: ShareFeed,
    private readonly inFlight: InFlightRecords,
  ) {}

  acknowledge({ raw }: Entry, type: 'accept' | 'reject'): void {
    this.inFlight.acknowledge(raw, AckType[type]);
  }

  /**
   * The feed returns a failure to only one of several concurrent commits, so `lastFailure` passes it on to the others.
   */
  async commitNow(): Promise<void> {
    const known = this.lastFailure;
    const failed = (await this.feed.commit()).find(({ error }) => error);

    if (failed) this.lastFailure = failed.error;
    if (this.lastFailure !== known) throw this.lastFailure;
  }

  /** Ignores a failure, which the feed has logged already. */
  tryCommitNow(): Promise<void> {
    return this.commitNow().catch(ignore);
  }
}
