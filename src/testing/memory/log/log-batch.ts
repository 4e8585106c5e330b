import { RecordBatch } from '../../../protocol/records/batch-reader.js';
import { BatchWriter, OutgoingRecord } from '../../../protocol/records/batch-writer.js';
import { crc32c } from '../../../protocol/records/crc32c.js';
import * as layout from '../../../protocol/records/layout.js';
import type { ConsumerRecord } from '../../../protocol/records/record.js';
import { throwApiError } from '../common/api-error.js';

const MAX_DECOMPRESSED_BYTES = 2 ** 30;

/** A record batch as the broker stores it: the producer's bytes, with accessors for the fields of the header. */
export class LogBatch {
  /** Offsets are numbers and not bigints here, because a log in memory never gets near 2^53. */
  baseOffset = 0;

  readonly count: number;
  readonly producerId: bigint;
  readonly producerEpoch: number;
  readonly baseSequence: number;

  private constructor(readonly bytes: Buffer) {
    this.count = bytes.readInt32BE(layout.RECORD_COUNT);
    this.producerId = bytes.readBigInt64BE(layout.PRODUCER_ID);
    this.producerEpoch = bytes.readInt16BE(layout.PRODUCER_EPOCH);
    this.baseSequence = bytes.readInt32BE(layout.BASE_SEQUENCE);
  }

  /** Validates and copies the records that a producer sent for one partition. They must be exactly one batch. */
  static from(sent: Buffer | null): LogBatch {
    if (!sent || sent.length < layout.HEADER_BYTES) {
      throwApiError('INVALID_RECORD', 'There is no record batch.');
    }
    if (sent[layout.MAGIC] !== layout.FORMAT_VERSION) {
      throwApiError('INVALID_RECORD', 'Only format v2 is allowed.');
    }
    if (sent.readInt32BE(layout.LENGTH) + layout.LOG_OVERHEAD !== sent.length) {
      throwApiError('INVALID_RECORD', 'There must be exactly one record batch for each partition.');
    }
    if (checksumOf(sent) !== sent.readUInt32BE(layout.CRC)) throwApiError('CORRUPT_MESSAGE');

    const batch = new LogBatch(Buffer.from(sent));

    if (batch.isControl) throwApiError('INVALID_RECORD', 'Clients may not write control records.');
    if (batch.count < 1 || batch.count !== sent.readInt32BE(layout.LAST_OFFSET_DELTA) + 1) {
      throwApiError('INVALID_RECORD', 'The count of records does not match the offsets of the batch.');
    }
    return batch;
  }

  /** Creates the control batch that ends a transaction in a partition. */
  static transactionMarker(producerId: bigint, producerEpoch: number, isCommit: boolean): LogBatch {
    const writer = new BatchWriter({ allocate: (size) => Buffer.alloc(size), release() {} }, 0);

    // The key is a version and the marker type. The value is a version and the coordinator epoch.
    writer.append(new OutgoingRecord(Buffer.of(0, 0, 0, Number(isCommit)), Buffer.alloc(6), [], Date.now()));
    writer.stamp({ producerId, producerEpoch, baseSequence: -1, transactional: true });

    const batch = new LogBatch(writer.bytes);
    batch.setFlag(layout.CONTROL_FLAG);
    return batch;
  }

  get nextOffset(): number {
    return this.baseOffset + this.count;
  }

  get leaderEpoch(): number {
    return this.bytes.readInt32BE(layout.LEADER_EPOCH);
  }

  get maxTimestamp(): number {
    return Number(this.bytes.readBigInt64BE(layout.MAX_TIMESTAMP));
  }

  get isTransactional(): boolean {
    return this.hasFlag(layout.TRANSACTIONAL_FLAG);
  }

  get isControl(): boolean {
    return this.hasFlag(layout.CONTROL_FLAG);
  }

  get hasAppendTime(): boolean {
    return this.hasFlag(layout.LOG_APPEND_TIME_FLAG);
  }

  async records(): Promise<ConsumerRecord[]> {
    return RecordBatch.at(this.bytes, 0)!.records('', 0, MAX_DECOMPRESSED_BYTES);
  }

  /** Writes the base offset and the leader epoch. The checksum does not cover them, so it stays valid. */
  assignOffset(baseOffset: number, leaderEpoch: number): void {
    this.baseOffset = baseOffset;
    this.bytes.writeBigInt64BE(BigInt(baseOffset), layout.BASE_OFFSET);
    this.bytes.writeInt32BE(leaderEpoch, layout.LEADER_EPOCH);
  }

  setAppendTime(timestamp: number): void {
    this.bytes.writeBigInt64BE(BigInt(timestamp), layout.MAX_TIMESTAMP);
    this.setFlag(layout.LOG_APPEND_TIME_FLAG);
  }

  private hasFlag(flag: number): boolean {
    return (this.bytes.readInt16BE(layout.ATTRIBUTES) & flag) !== 0;
  }

  private setFlag(flag: number): void {
    this.bytes.writeInt16BE(this.bytes.readInt16BE(layout.ATTRIBUTES) | flag, layout.ATTRIBUTES);
    this.bytes.writeUInt32BE(checksumOf(this.bytes), layout.CRC);
  }
}

function checksumOf(bytes: Buffer): number {
  return crc32c(bytes, layout.ATTRIBUTES, bytes.length);
}
