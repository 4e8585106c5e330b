import type { MaybePromise } from '../../support/async.js';
import { utf8Length, writeUtf8 } from './bytes.js';
import { compress, COMPRESSION_TYPES, type CompressionType } from './compression/index.js';
import { crc32c } from './crc32c.js';
import type { HeaderPair } from './headers.js';
import * as layout from './layout.js';
import { varintSize, writeVarint } from './varint.js';

/** A key or value ready for the wire. Text is encoded straight into the batch. */
export type Payload = string | Uint8Array | null;

/** The producer id, epoch and base sequence number that `BatchWriter.stamp` writes into a batch's header. */
export interface BatchStamp {
  readonly producerId: bigint;
  readonly producerEpoch: number;
  readonly baseSequence: number;
  readonly transactional: boolean;
}

/** Provides the buffers that batches are written in, and takes them back. */
export interface Allocator {
  allocate(minBytes: number): Buffer;
  release(buffer: Buffer): void;
}

/** The most bytes that a record's length, attributes and two deltas can take. */
const MAX_RECORD_OVERHEAD = 21;

/** A serialized record, with its sizes computed once. */
export class OutgoingRecord {
  readonly keyBytes: number;
  readonly valueBytes: number;
  /** The size of the key, value and headers, including their length prefixes. */
  readonly contentBytes: number;

  constructor(
    readonly key: Payload,
    readonly value: Payload,
    readonly headers: readonly HeaderPair[],
    readonly timestamp: number,
  ) {
    this.keyBytes = byteLength(key);
    this.valueBytes = byteLength(value);

    let size = prefixedSize(this.keyBytes) + prefixedSize(this.valueBytes) + varintSize(headers.length);
    for (let index = 0; index < headers.length; index++) {
      const header = headers[index]!;
      size += prefixedSize(byteLength(header[0])) + prefixedSize(byteLength(header[1]));
    }
    this.contentBytes = size;
  }

  /** An upper bound on the record's size in any batch. */
  get maxBytes(): number {
    return this.contentBytes + MAX_RECORD_OVERHEAD;
  }
}

/** Builds one record batch in place: `append` records, `close` it once, then `stamp` it for sending. */
export class BatchWriter {
  count = 0;
  size = layout.HEADER_BYTES;

  private buffer: Buffer;
  private baseTimestamp = 0;
  private maxTimestamp = 0;
  private compression: CompressionType = 'none';

  constructor(
    private readonly allocator: Allocator,
    expectedBytes: number,
  ) {
    this.buffer = allocator.allocate(layout.HEADER_BYTES + expectedBytes);
  }

  /** The batch as it goes on the wire, once closed and stamped. */
  get bytes(): Buffer {
    return this.buffer.subarray(0, this.size);
  }

  /** Encodes a record at the end of the batch. This is the hot path of producing. */
  append(record: OutgoingRecord): void {
    const { timestamp, headers } = record;

    if (this.size + record.maxBytes > this.buffer.length) this.moveTo(this.size + record.maxBytes, this.size);
    if (this.count === 0) this.baseTimestamp = this.maxTimestamp = timestamp;
    else if (timestamp > this.maxTimestamp) this.maxTimestamp = timestamp;

    const { buffer } = this;
    const timestampDelta = timestamp - this.baseTimestamp;
    const length = 1 + varintSize(timestampDelta) + varintSize(this.count) + record.contentBytes;

    let position = writeVarint(buffer, this.size, length);
    buffer[position++] = 0;
    position = writeVarint(buffer, position, timestampDelta);
    position = writeVarint(buffer, position, this.count);
    position = writePayload(buffer, position, record.key, record.keyBytes);
    position = writePayload(buffer, position, record.value, record.valueBytes);
    position = writeVarint(buffer, position, headers.length);

    for (let index = 0; index < headers.length; index++) {
      const header = headers[index]!;
      position = writePayload(buffer, position, header[0], byteLength(header[0]));
      position = writePayload(buffer, position, header[1], byteLength(header[1]));
    }

    this.size = position;
    this.count++;
  }

  /** Compresses the records. Returns a promise only if compression is asynchronous. */
  close(compression: CompressionType): MaybePromise<void> {
    if (compression === 'none') return undefined;

    const compressed = compress(compression, this.buffer.subarray(layout.HEADER_BYTES, this.size));
    return compressed instanceof Promise
      ? compressed.then((body) => this.replaceBody(body, compression))
      : this.replaceBody(compressed, compression);
  }

  /** Writes the header. A batch is stamped again if it has to be sent under a new epoch. */
  stamp({ producerId, producerEpoch, baseSequence, transactional }: BatchStamp): void {
    const { buffer, size, count } = this;
    const attributes =
      COMPRESSION_TYPES.indexOf(this.compression) | (transactional ? layout.TRANSACTIONAL_FLAG : 0);

    buffer.writeBigInt64BE(0n, layout.BASE_OFFSET);
    buffer.writeInt32BE(size - layout.LOG_OVERHEAD, layout.LENGTH);
    buffer.writeInt32BE(-1, layout.LEADER_EPOCH);
    buffer.writeInt8(layout.FORMAT_VERSION, layout.MAGIC);
    buffer.writeInt16BE(attributes, layout.ATTRIBUTES);
    buffer.writeInt32BE(count - 1, layout.LAST_OFFSET_DELTA);
    buffer.writeBigInt64BE(BigInt(this.baseTimestamp), layout.BASE_TIMESTAMP);
    buffer.writeBigInt64BE(BigInt(this.maxTimestamp), layout.MAX_TIMESTAMP);
    buffer.writeBigInt64BE(producerId, layout.PRODUCER_ID);
    buffer.writeInt16BE(producerEpoch, layout.PRODUCER_EPOCH);
    buffer.writeInt32BE(baseSequence, layout.BASE_SEQUENCE);
    buffer.writeInt32BE(count, layout.RECORD_COUNT);
    buffer.writeUInt32BE(crc32c(buffer, layout.ATTRIBUTES, size), layout.CRC);
  }

  /** Returns the buffer to the allocator. `bytes` must no longer be in use. */
  release(): void {
    this.allocator.release(this.buffer);
  }

  private replaceBody(body: Buffer, compression: CompressionType): void {
    this.size = layout.HEADER_BYTES + body.length;
    this.compression = compression;
    this.moveTo(this.size, 0);
    this.buffer.set(body, layout.HEADER_BYTES);
  }

  private moveTo(capacity: number, keepBytes: number): void {
    const previous = this.buffer;
    this.buffer = this.allocator.allocate(capacity);
    previous.copy(this.buffer, 0, 0, keepBytes);
    this.allocator.release(previous);
  }
}

function byteLength(payload: Payload): number {
  if (payload === null) return -1;
  return typeof payload === 'string' ? utf8Length(payload) : payload.length;
}

function prefixedSize(length: number): number {
  return length < 0 ? 1 : varintSize(length) + length;
}

function writePayload(buffer: Buffer, position: number, payload: Payload, length: number): number {
  const start = writeVarint(buffer, position, length);
  if (payload === null) return start;

  if (typeof payload === 'string') writeUtf8(buffer, start, payload, length);
  else buffer.set(payload, start);

  return start + length;
}
