import { deepStrictEqual } from 'node:assert';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { ProtocolError } from '../../../src/support/errors.js';
import { RecordBatch } from '../../../src/protocol/records/batch-reader.js';
import { BatchWriter } from '../../../src/protocol/records/batch-writer.js';
import { COMPRESSION_TYPES } from '../../../src/protocol/records/compression/index.js';
import { crc32c } from '../../../src/protocol/records/crc32c.js';
import * as layout from '../../../src/protocol/records/layout.js';
import { varintSize, VarintReader, writeVarint } from '../../../src/protocol/records/varint.js';
import { anyDamage } from '../../support/messages.js';
import { seed } from '../../support/seed.js';
import {
  anyContent,
  anyContents,
  anyStamp,
  batchesIn,
  comparable,
  EVERY_BYTE,
  manyContents,
  MAX_BYTES,
  NO_PRODUCER,
  outgoing,
  readRecords,
  strictAllocator,
  writeBatch,
  type Content,
} from './batches.js';

const CORRUPT = { name: 'ProtocolError', code: 'CORRUPT_BATCH' };
const SMALL: Content = { timestamp: 5, key: 'k', value: 'v', headers: [] };

/** Makes the length and the checksum fit whatever else the batch says. */
function sealed(batch: Buffer): Buffer {
  batch.writeInt32BE(batch.length - layout.LOG_OVERHEAD, layout.LENGTH);
  batch.writeUInt32BE(crc32c(batch, layout.ATTRIBUTES, batch.length), layout.CRC);
  return batch;
}

/** A batch of one record, which is given in hex from its length on. */
async function batchOf(record: string): Promise<Buffer> {
  const header = (await writeBatch([SMALL])).subarray(0, layout.HEADER_BYTES);
  return sealed(Buffer.concat([header, Buffer.from(record.replaceAll(' ', ''), 'hex')]));
}

/** Takes records out of a batch as the log cleaner does: the rest keep their offsets, and the header its last. */
function compacted(entries: { content: Content; kept: boolean }[], baseOffset: bigint): Buffer {
  const writer = new BatchWriter(strictAllocator, 0);

  const survivors = entries.flatMap(({ content, kept }) => {
    const start = writer.size;
    writer.append(outgoing(content));
    return kept ? [Buffer.from(writer.bytes.subarray(start))] : [];
  });
  writer.stamp(NO_PRODUCER);

  const batch = Buffer.concat([writer.bytes.subarray(0, layout.HEADER_BYTES), ...survivors]);
  batch.writeBigInt64BE(baseOffset, layout.BASE_OFFSET);
  batch.writeInt32BE(survivors.length, layout.RECORD_COUNT);
  return sealed(batch);
}

describe.each(COMPRESSION_TYPES)('a batch with compression %s', (compression) => {
  it('gives back what was written', async () => {
    const property = fc.asyncProperty(anyContents, anyStamp, async (contents, stamp) => {
      const bytes = await writeBatch(contents, compression, stamp);
      const records = await readRecords(bytes);

      deepStrictEqual(records.map(comparable), contents.map(comparable));
      expect(records.map(({ offset }) => offset)).toEqual(contents.map((_, index) => BigInt(index)));
      expect(records[0]).toMatchObject({ topic: 'orders', partition: 3, timestampType: 'CreateTime' });
      expect(RecordBatch.at(bytes, 0)).toMatchObject({
        nextOffset: BigInt(contents.length),
        producerId: stamp.producerId,
        isTransactional: stamp.transactional,
        isControl: false,
        isAbortMarker: false,
      });
    });
    await fc.assert(property, { seed, numRuns: 60 });
  });

  it('holds thousands of records', async () => {
    const contents = manyContents();
    const records = await readRecords(await writeBatch(contents, compression));

    deepStrictEqual(records.map(comparable), contents.map(comparable));
    expect(records.at(-1)?.offset).toBe(BigInt(contents.length - 1));
  });

  it('keeps all 256 byte values, and the order, repeats, nulls and empties of headers', async () => {
    const empty = Buffer.alloc(0);
    const headers: Content['headers'] = [
      ['b', EVERY_BYTE],
      ['a', null],
      ['b', empty],
      ['', null],
      ['b', EVERY_BYTE],
    ];
    const contents = [
      { timestamp: 1, key: EVERY_BYTE, value: EVERY_BYTE, headers },
      { timestamp: 1, key: null, value: empty, headers: [] },
      { timestamp: 1, key: empty, value: null, headers: [] },
    ];
    const records = await readRecords(await writeBatch(contents, compression));

    expect(
      records.map(({ timestamp, key, value, headers }) => ({ timestamp, key, value, headers: [...headers] })),
    ).toEqual(contents);
  });

  it('has no records, and still a next offset, once compaction has emptied it', async () => {
    const bytes = (await writeBatch([SMALL, SMALL], compression)).subarray(0, layout.HEADER_BYTES);
    bytes.writeInt32BE(0, layout.RECORD_COUNT);

    expect(await readRecords(sealed(bytes))).toEqual([]);
    expect(RecordBatch.at(bytes, 0)?.nextOffset).toBe(2n);
  });

  it('gives a ProtocolError when cut at any byte and given a length and checksum to match', async () => {
    const contents: Content[] = [SMALL, { ...SMALL, headers: [['h', 'text']] }];
    const bytes = await writeBatch(contents, compression);

    for (let length = layout.HEADER_BYTES; length < bytes.length; length++) {
      await expect(readRecords(sealed(Buffer.from(bytes.subarray(0, length))))).rejects.toMatchObject(
        CORRUPT,
      );
    }
  });

  it('gives a ProtocolError or sound records when corrupt under a valid checksum', async () => {
    const damages = fc.array(anyDamage, { minLength: 20, maxLength: 20 });

    const property = fc.asyncProperty(
      fc.array(anyContent, { minLength: 1, maxLength: 2 }),
      damages,
      async (contents, damages) => {
        const intact = await writeBatch(contents, compression);
        for (const damage of damages) await expectRefusedOrSound(sealed(damage(intact)));
      },
    );
    await fc.assert(property, { seed, numRuns: compression === 'none' ? 150 : 25 });
  });
});

/** A batch that is accepted must move the consumer on, and nothing in it may fail later or lie outside it. */
async function expectRefusedOrSound(bytes: Buffer): Promise<void> {
  let batch, isAbortMarker, records;

  try {
    batch = RecordBatch.at(bytes, 0)!;
    isAbortMarker = batch.isAbortMarker;
    records = await batch.records('orders', 3, MAX_BYTES);
  } catch (error) {
    if (error instanceof ProtocolError) return;
    throw error;
  }

  expect(batch.isControl || !isAbortMarker).toBe(true);
  expect(batch.nextOffset).toBeGreaterThan(batch.baseOffset);

  for (const record of records) {
    expect(record.offset).toBeGreaterThanOrEqual(batch.baseOffset);
    expect(record.offset).toBeLessThan(batch.nextOffset);
    expect(JSON.parse(JSON.stringify(record)).headers).toHaveLength(record.headers.size);
  }
}

describe('reading', () => {
  it('gives the whole batches of a response that is cut at any byte', async () => {
    const property = fc.asyncProperty(anyContent, anyContent, async (...contents) => {
      const batches = await Promise.all(contents.map((content) => writeBatch([content])));
      const data = Buffer.concat(batches);

      for (let length = 0; length <= data.length; length++) {
        const whole = length === data.length ? 2 : length >= batches[0]!.length ? 1 : 0;
        deepStrictEqual(
          batchesIn(data.subarray(0, length)).map(({ bytes }) => bytes),
          batches.slice(0, whole),
        );
      }
    });
    await fc.assert(property, { seed, numRuns: 10 });
  });

  it('notices a flipped bit in any byte from the format on', async () => {
    const intact = await writeBatch([SMALL, { ...SMALL, headers: [['h', null]] }]);

    for (let position = layout.MAGIC; position < intact.length; position++) {
      const bytes = Buffer.from(intact);
      bytes[position]! ^= 0x80 >> (position % 8);
      await expect(readRecords(bytes)).rejects.toMatchObject(CORRUPT);
    }
  });

  it('keeps exact offsets across the gaps of compaction', async () => {
    const anyEntries = fc.array(fc.record({ content: anyContent, kept: fc.boolean() }), { minLength: 1 });
    const anyBase = fc.bigInt({ min: 0n, max: 2n ** 63n - 100n });

    const property = fc.asyncProperty(anyEntries, anyBase, async (entries, baseOffset) => {
      const bytes = compacted(entries, baseOffset);

      deepStrictEqual(
        (await readRecords(bytes)).map((record) => [record.offset, comparable(record)]),
        entries.flatMap(({ content, kept }, index) =>
          kept ? [[baseOffset + BigInt(index), comparable(content)]] : [],
        ),
      );
      expect(RecordBatch.at(bytes, 0)?.nextOffset).toBe(baseOffset + BigInt(entries.length));
    });
    await fc.assert(property, { seed });
  });

  it('takes a record written out by hand', async () => {
    const [record] = await readRecords(await batchOf('16 00 04 00 026b 01 02 0268 0276'));
    expect(record?.toJSON()).toMatchObject({ timestamp: 7, key: 'k', value: null });
  });

  it.each([
    ['a key longer than the batch', '0c 00 00 00 7e 01 00'],
    ['a key of length -2', '0c 00 00 00 03 01 00'],
    ['a length that is not its own', '0e 00 00 00 01 01 00'],
    ['bytes after it', '0c 00 00 00 01 01 00 00'],
    ['a negative number of headers', '0c 00 00 00 01 01 01'],
    ['2^31 - 1 headers', '14 00 00 00 01 01 feffffff0f'],
    ['a header without a name', '10 00 00 00 01 01 02 01 01'],
    ['a varint without an end', '20 00 ffffffffffffffffffff01 00 01 01 00'],
    ['an offset before the batch', '0c 00 00 01 01 01 00'],
    ['an offset after the batch', '0c 00 00 02 01 01 00'],
  ])('refuses a record with %s', async (_, record) => {
    await expect(readRecords(await batchOf(record))).rejects.toMatchObject(CORRUPT);
  });

  it.each([
    ['2^31 - 1 records', layout.RECORD_COUNT, 0x7fffffff],
    ['a negative number of records', layout.RECORD_COUNT, -1],
    ['a last offset before its first', layout.LAST_OFFSET_DELTA, -1],
    ['an unknown codec', layout.ATTRIBUTES, 0x7_0000],
  ])('refuses a batch with %s', async (_, position, value) => {
    const bytes = await writeBatch([SMALL]);
    bytes.writeInt32BE(value, position);
    await expect(readRecords(sealed(bytes))).rejects.toMatchObject(CORRUPT);
  });

  it.each([-12, 0, 48])('refuses the length %i, which cannot hold a header', async (length) => {
    const bytes = await writeBatch([SMALL]);
    bytes.writeInt32BE(length, layout.LENGTH);
    await expect(readRecords(bytes)).rejects.toMatchObject(CORRUPT);
  });

  it.each([0, 1])('refuses message format v%i by name', async (format) => {
    const message = Buffer.alloc(26 + format * 8);
    message.writeInt32BE(message.length - layout.LOG_OVERHEAD, layout.LENGTH);
    message[layout.MAGIC] = format;

    await expect(readRecords(message)).rejects.toMatchObject({
      name: 'ProtocolError',
      code: 'UNSUPPORTED_MESSAGE_FORMAT',
      message: expect.stringContaining(`format v${format}`),
    });
  });
});

describe('writing', () => {
  it('takes no more than a record says it may', () => {
    const property = fc.property(anyContents, (contents) => {
      const writer = new BatchWriter(strictAllocator, 0);

      return contents.map(outgoing).every((record) => {
        const before = writer.size;
        writer.append(record);
        return writer.size - before <= record.maxBytes;
      });
    });
    fc.assert(property, { seed });
  });

  it('stamps a batch again as if for the first time', async () => {
    const stamp = { producerId: 9n, producerEpoch: 2, baseSequence: 0, transactional: false };
    const writer = new BatchWriter(strictAllocator, 0);

    writer.append(outgoing(SMALL));
    await writer.close('snappy');
    writer.stamp({ producerId: 8n, producerEpoch: 1, baseSequence: 77, transactional: true });
    writer.stamp(stamp);

    expect(writer.bytes).toEqual(await writeBatch([SMALL], 'snappy', stamp));
  });

  it('hands back each buffer that it took, once', async () => {
    const lent: Buffer[] = [];
    const returned: Buffer[] = [];
    const allocate = (minBytes: number): Buffer => lent[lent.push(Buffer.alloc(minBytes)) - 1]!;
    const writer = new BatchWriter({ allocate, release: (buffer) => void returned.push(buffer) }, 0);

    writer.append(outgoing(SMALL));
    await writer.close('gzip');
    writer.release();

    expect(returned.map((buffer) => lent.indexOf(buffer))).toEqual([0, 1, 2]);
    expect(lent).toHaveLength(3);
  });
});

it('writes any safe integer as the zigzag varint that exact arithmetic gives, and reads it back', () => {
  const edges = fc.tuple(fc.nat(52), fc.integer({ min: -1, max: 1 }), fc.constantFrom(1, -1));
  const anyValue = fc.oneof(
    fc.maxSafeInteger(),
    edges.map(([bits, step, sign]) => sign * 2 ** bits + step),
  );

  const property = fc.property(anyValue, (value) => {
    const expected: number[] = [];
    let rest = (BigInt(value) << 1n) ^ (BigInt(value) >> 63n);
    for (; rest > 0x7fn; rest >>= 7n) expected.push(Number(rest & 0x7fn) | 0x80);
    expected.push(Number(rest));

    const buffer = Buffer.alloc(10);
    deepStrictEqual([...buffer.subarray(0, writeVarint(buffer, 0, value))], expected);
    deepStrictEqual(varintSize(value), expected.length);
    deepStrictEqual(new VarintReader(buffer, 0).varint(), value);
  });
  fc.assert(property, { seed, numRuns: 2000 });
});
