import { BufferView } from './bytes.js';
import { RecordHeaders } from './headers.js';
import { ConsumerRecord, type TimestampType } from './record.js';
import { VarintReader } from './varint.js';

/** What the records of a batch have in common. */
export interface BatchInfo {
  readonly topic: string;
  readonly partition: number;
  readonly baseOffset: bigint;
  readonly baseTimestamp: number;
  readonly timestampType: TimestampType;
  readonly leaderEpoch: number;
}

/**
 * Iterates over the records of a batch that has passed `checkRecords`. Each is decoded only when it is requested, so
 * most record objects are short-lived, which keeps garbage collection cheap.
 */
export class BatchRecords {
  private readonly reader: VarintReader;
  private readonly memory: ArrayBufferLike;
  private readonly memoryStart: number;
  private readonly end: number;

  constructor(
    body: Buffer,
    private readonly info: BatchInfo,
  ) {
    this.reader = new VarintReader(body, 0);
    this.memory = body.buffer;
    this.memoryStart = body.byteOffset;
    this.end = body.length;
  }

  get isAtEnd(): boolean {
    return this.reader.position === this.end;
  }

  /** Returns the next record without advancing. */
  peek(): ConsumerRecord {
    const { position } = this.reader;
    const record = this.next();

    this.reader.position = position;
    return record;
  }

  /** The hot path of consuming. Keys, values and headers are views of the batch, not copies. */
  next(): ConsumerRecord {
    const { reader, memory, memoryStart, info } = this;
    const end = reader.varint() + reader.position;
    reader.position++; // A record's own attributes are unused.

    const timestampDelta = reader.varint();
    const offset = info.baseOffset + BigInt(reader.varint());

    const keyLength = reader.varint();
    const key = keyLength < 0 ? null : new BufferView(memory, memoryStart + reader.position, keyLength);
    if (keyLength > 0) reader.position += keyLength;

    const length = reader.varint();
    const value = length < 0 ? null : new BufferView(memory, memoryStart + reader.position, length);
    if (length > 0) reader.position += length;

    const headers = RecordHeaders.at(reader.buffer, reader.position);
    const { topic, partition, baseTimestamp, timestampType, leaderEpoch } = info;
    const timestamp = timestampType === 'CreateTime' ? baseTimestamp + timestampDelta : baseTimestamp;

    reader.position = end;
    return new ConsumerRecord(
      topic,
      partition,
      offset,
      timestamp,
      timestampType,
      key,
      value,
      headers,
      leaderEpoch,
    );
  }

  /** Moves to the first record at or after `offset`. Returns whether that record has exactly this offset. */
  seek(offset: bigint): boolean {
    const { reader } = this;
    const wanted = Number(offset - this.info.baseOffset);

    for (reader.position = 0; !this.isAtEnd;) {
      const start = reader.position;
      const end = reader.varint() + reader.position;

      reader.position++;
      reader.varint();

      const delta = reader.varint();
      reader.position = delta < wanted ? end : start;
      if (delta >= wanted) return delta === wanted;
    }

    return false;
  }

  readRemaining(): ConsumerRecord[] {
    const records: ConsumerRecord[] = [];

    while (!this.isAtEnd) records.push(this.next());
    return records;
  }
}
