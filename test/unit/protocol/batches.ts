/** Random records, and short ways to put them into a batch and get them out. */
import fc from 'fast-check';
import { RecordBatch } from '../../../src/protocol/records/batch-reader.js';
import { BatchWriter, OutgoingRecord } from '../../../src/protocol/records/batch-writer.js';
import type { Allocator, BatchStamp, Payload } from '../../../src/protocol/records/batch-writer.js';
import type { CompressionType } from '../../../src/protocol/records/compression/index.js';
import type { ConsumerRecord } from '../../../src/protocol/records/record.js';
import { anyBytes, anyText } from '../../support/messages.js';

export interface Content<Bytes = Payload> {
  timestamp: number;
  key: Bytes;
  value: Bytes;
  headers: [name: string, value: Bytes][];
}

export const MAX_BYTES = 4 * 1024 * 1024;
export const EVERY_BYTE = Buffer.from(Array.from({ length: 256 }, (_, byte) => byte));
export const NO_PRODUCER = { producerId: -1n, producerEpoch: -1, baseSequence: -1, transactional: false };

/** The lengths lie where a varint grows by a byte. */
const anyPayload = fc.oneof(
  fc.constantFrom<Payload>(null, '', Buffer.alloc(0), EVERY_BYTE, 'lone \ud800'),
  anyText,
  anyBytes,
  fc.uint8Array({ maxLength: 8 }).map((bytes) => bytes.subarray(1)),
  fc.constantFrom(63, 64, 65).map((length) => Buffer.alloc(length, length)),
);

const anyTimestamp = fc.oneof(
  { weight: 4, arbitrary: fc.nat(100_000).map((delta) => 1_800_000_000_000 + delta) },
  { weight: 1, arbitrary: fc.maxSafeNat() },
);

export const anyContent: fc.Arbitrary<Content> = fc.record({
  timestamp: anyTimestamp,
  key: anyPayload,
  value: anyPayload,
  headers: fc.array(fc.tuple(fc.oneof(fc.constantFrom('a', 'b', ''), anyText), anyPayload), { maxLength: 4 }),
});

export const anyContents = fc.array(anyContent, { minLength: 1, maxLength: 8 });

export const anyStamp: fc.Arbitrary<BatchStamp> = fc.oneof(
  fc.constant(NO_PRODUCER),
  fc.record({
    producerId: fc.bigInt({ min: 0n, max: 2n ** 63n - 1n }),
    producerEpoch: fc.nat(0x7fff),
    baseSequence: fc.nat(),
    transactional: fc.boolean(),
  }),
);

/** Enough for several blocks of every codec, and for offset deltas and lengths of three bytes. */
export function manyContents(): Content[] {
  return Array.from({ length: 8300 }, (_, index) => ({
    timestamp: 1_800_000_000_000 + index,
    key: index % 3 === 0 ? null : `key ${index}`,
    value: index % 2000 === 0 ? Buffer.alloc(8191 + index / 2000, EVERY_BYTE) : `value ${index * 7919}`,
    headers: [],
  }));
}

/** Lends no byte more than is asked, and spoils memory both ways, so that a stray read or write shows. */
export const strictAllocator: Allocator = {
  allocate: (minBytes) => Buffer.alloc(minBytes, 0xa5),
  release: (buffer) => void buffer.fill(0x5a),
};

export function outgoing({ key, value, headers, timestamp }: Content): OutgoingRecord {
  return new OutgoingRecord(key, value, headers, timestamp);
}

export async function writeBatch(
  contents: Content[],
  compression: CompressionType = 'none',
  stamp: BatchStamp = NO_PRODUCER,
): Promise<Buffer> {
  const writer = new BatchWriter(strictAllocator, contents.length * 40);
  for (const content of contents) writer.append(outgoing(content));

  await writer.close(compression);
  writer.stamp(stamp);
  return writer.bytes;
}

/** The whole batches in a partition's part of a fetch response. */
export function batchesIn(data: Buffer): RecordBatch[] {
  const batches: RecordBatch[] = [];

  for (let position = 0, batch; (batch = RecordBatch.at(data, position)); position += batch.bytes.length) {
    batches.push(batch);
  }

  return batches;
}

export async function readRecords(data: Buffer): Promise<ConsumerRecord[]> {
  const records: ConsumerRecord[] = [];

  for (const batch of batchesIn(data)) {
    batch.checkCrc();
    records.push(...(await batch.records('orders', 3, MAX_BYTES)));
  }

  return records;
}

/** One form for what was written and what was read, with base64 for bytes. */
export function comparable(record: Content | ConsumerRecord): Content<string | null> {
  const base64 = (payload: Payload): string | null =>
    payload === null ? null : Buffer.from(payload).toString('base64');

  return {
    timestamp: record.timestamp,
    key: base64(record.key),
    value: base64(record.value),
    headers: [...record.headers].map(([name, value]) => [name, base64(value)]),
  };
}
