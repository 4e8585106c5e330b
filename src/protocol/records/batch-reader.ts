import { ProtocolError } from '../../support/errors.js';
import type { MaybePromise } from '../../support/async.js';
import { BatchRecords } from './batch-records.js';
import { checkRecords } from './check-records.js';
import { COMPRESSION_TYPES, decompress, decompressedSizeBound } from './compression/index.js';
import { crc32c } from './crc32c.js';
import * as layout from './layout.js';
import type { ConsumerRecord } from './record.js';
import { corrupt } from './varint.js';

const ABORT_MARKER = 0;

/** The element limit for a control batch, which should have only one record. */
const MAX_MARKER_ELEMENTS = 1000;

/** A view of one record batch in a Fetch response. Its records are not decoded until `open` is called. */
export class RecordBatch {
  readonly baseOffset: bigint;
  /** The offset after the batch's last offset. It stays the same even if compaction removes the last records. */
  readonly nextOffset: bigint;
  /** The size of the decompressed records. It is 0 until the batch has been decompressed. */
  decompressedBytes = 0;

  private constructor(readonly bytes: Buffer) {
    this.baseOffset = bytes.readBigInt64BE(layout.BASE_OFFSET);
    this.nextOffset = this.baseOffset + BigInt(bytes.readInt32BE(layout.LAST_OFFSET_DELTA) + 1);
  }

  /** Returns the batch at `position`, or undefined if it is incomplete. Brokers truncate responses at a byte limit. */
  static at(data: Buffer, position: number): RecordBatch | undefined {
    if (data.length - position <= layout.MAGIC) return undefined;

    const size = layout.LOG_OVERHEAD + data.readInt32BE(position + layout.LENGTH);
    const format = data.readInt8(position + layout.MAGIC);

    if (format === 0 || format === 1) throw oldFormat(format);
    if (format !== layout.FORMAT_VERSION) throw corrupt(`The batch claims the unknown format ${format}.`);
    if (size < layout.HEADER_BYTES)
      throw corrupt(`The batch claims ${size} bytes, less than its own header.`);
    if (position + size > data.length) return undefined;

    // Such a batch would not advance the consumer's position, and would be fetched for ever.
    if (data.readInt32BE(position + layout.LAST_OFFSET_DELTA) < 0)
      throw corrupt('The batch ends before it starts.');

    return new RecordBatch(data.subarray(position, position + size));
  }

  get leaderEpoch(): number {
    return this.bytes.readInt32BE(layout.LEADER_EPOCH);
  }

  get producerId(): bigint {
    return this.bytes.readBigInt64BE(layout.PRODUCER_ID);
  }

  get isTransactional(): boolean {
    return (this.attributes & layout.TRANSACTIONAL_FLAG) !== 0;
  }

  /** Whether this is a control batch, such as a transaction marker, which is never delivered. */
  get isControl(): boolean {
    return (this.attributes & layout.CONTROL_FLAG) !== 0;
  }

  get isAbortMarker(): boolean {
    if (!this.isControl) return false;

    const key = this.toCheckedRecords(
      this.bytes.subarray(layout.HEADER_BYTES),
      '',
      0,
      MAX_MARKER_ELEMENTS,
    ).readRemaining()[0]?.key;
    return key != null && key.length >= 4 && key.readInt16BE(2) === ABORT_MARKER;
  }

  /** An upper bound on `decompressedBytes`, found without decompressing. */
  get decompressedBytesBound(): number {
    return decompressedSizeBound(
      COMPRESSION_TYPES[this.attributes & layout.COMPRESSION_MASK],
      this.bytes.subarray(layout.HEADER_BYTES),
    );
  }

  checkCrc(): void {
    if (crc32c(this.bytes, layout.ATTRIBUTES, this.bytes.length) !== this.bytes.readUInt32BE(layout.CRC)) {
      throw corrupt('The batch does not match its checksum.');
    }
  }

  /** Like `open`, but decodes all records at once. */
  records(...args: Parameters<RecordBatch['open']>): MaybePromise<ConsumerRecord[]> {
    const opened = this.open(...args);
    return opened instanceof Promise
      ? opened.then((records) => records.readRemaining())
      : opened.readRemaining();
  }

  /** Decompresses and validates the whole batch. Returns a promise only if decompression is asynchronous. */
  open(
    topic: string,
    partition: number,
    maxDecompressedBytes: number,
    maxElements = Infinity,
  ): MaybePromise<BatchRecords> {
    const codec = this.attributes & layout.COMPRESSION_MASK;
    const compression = COMPRESSION_TYPES[codec];
    const stored = this.bytes.subarray(layout.HEADER_BYTES);

    if (compression === undefined) throw corrupt(`The batch uses the unknown compression codec ${codec}.`);
    if (compression === 'none' || stored.length === 0)
      return this.toCheckedRecords(stored, topic, partition, maxElements);

    const checkDecompressed = (plain: Buffer): BatchRecords => {
      this.decompressedBytes = plain.length;
      return this.toCheckedRecords(plain, topic, partition, maxElements);
    };

    const body = decompress(compression, stored, maxDecompressedBytes);
    return body instanceof Promise ? body.then(checkDecompressed) : checkDecompressed(body);
  }

  private get attributes(): number {
    return this.bytes.readInt16BE(layout.ATTRIBUTES);
  }

  private toCheckedRecords(
    body: Buffer,
    topic: string,
    partition: number,
    maxElements: number,
  ): BatchRecords {
    const { bytes, baseOffset, leaderEpoch } = this;
    const count = bytes.readInt32BE(layout.RECORD_COUNT);
    checkRecords(body, count, bytes.readInt32BE(layout.LAST_OFFSET_DELTA), maxElements);

    const isBrokerTime = (this.attributes & layout.LOG_APPEND_TIME_FLAG) !== 0;
    const timestampType = isBrokerTime ? 'LogAppendTime' : 'CreateTime';
    const baseTimestamp = Number(
      bytes.readBigInt64BE(isBrokerTime ? layout.MAX_TIMESTAMP : layout.BASE_TIMESTAMP),
    );

    return new BatchRecords(body, {
      topic,
      partition,
      baseOffset,
      baseTimestamp,
      timestampType,
      leaderEpoch,
    });
  }
}

function oldFormat(format: number): ProtocolError {
  return new ProtocolError(
    'UNSUPPORTED_MESSAGE_FORMAT',
    `The records are stored in message format v${format}, from before Kafka 0.11, and klamm reads format v2 only. ` +
      "Seek past them, or copy them with Kafka's own tools to a topic whose message.format.version is 0.11 or later.",
  );
}
