import type { Kafka } from '../../client/kafka.js';
import type { ShareRecord } from '../../client/share/share-record.js';
import type { ShareConsumerOptions } from '../../client/share/options.js';
import type { ShareConsumer } from '../../client/share/share-consumer.js';
import type { ConsumeSource } from './consume-source.js';

/** Reads as a member of a share group. Records that were not printed are released when the client closes. */
export class ShareConsumerSource implements ConsumeSource<ShareRecord> {
  readonly batches: AsyncIterator<ShareRecord[]>;

  private readonly consumer: ShareConsumer;

  constructor(kafka: Kafka, options: ShareConsumerOptions) {
    this.consumer = kafka.shareConsumer({ ...options, shareAcknowledgementMode: 'explicit' });
    this.batches = this.consumer.batches()[Symbol.asyncIterator]();
  }

  start(signal: AbortSignal): Promise<void> {
    return this.consumer.start({ signal });
  }

  markPrinted(records: readonly ShareRecord[]): void {
    for (const record of records) record.accept();
  }

  async commit(): Promise<void> {
    const failed = (await this.consumer.commit()).find(({ error }) => error);
    if (failed) throw failed.error;
  }
}
