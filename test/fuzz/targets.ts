/** What the fuzzer feeds, and what must hold when an input is accepted. */
import assert from 'node:assert/strict';
import { CompletedFetch } from '../../src/client/consumer/completed-fetch.js';
import { decodeClaim } from '../../src/client/group/assignors/sticky-user-data.js';
import { FrameReader } from '../../src/client/network/frame-reader.js';
import { AckType } from '../../src/client/share/acknowledgements.js';
import { Acquisition } from '../../src/client/share/acquisition.js';
import { ProtocolError } from '../../src/support/errors.js';
import * as failure from '../../src/listener/records/failure-headers.js';
import { replyErrorOf, replyAddressOf } from '../../src/listener/replies/reply-headers.js';
import { decodeAssignment, decodeSubscription } from '../../src/protocol/consumer-protocol.js';
import { decodeResponse } from '../../src/protocol/frames.js';
import {
  COMPRESSION_TYPES,
  decompress,
  decompressedSizeBound,
} from '../../src/protocol/records/compression/index.js';
import { crc32c } from '../../src/protocol/records/crc32c.js';
import { RecordHeaders } from '../../src/protocol/records/headers.js';
import * as layout from '../../src/protocol/records/layout.js';
import type { ConsumerRecord } from '../../src/protocol/records/record.js';
import { serdes, springHeaders } from '../../src/serde/index.js';
import type { Samples } from './samples.js';

const MAX_BYTES = 4 * 1024 * 1024;
const LIMITS = { checkCrcs: true, maxDecompressedBytes: MAX_BYTES, maxBatchElements: 100_000 };

/** Real bytes, and how to read them once they are damaged. */
export interface Seed {
  readonly bytes: Buffer;
  read(bytes: Buffer): unknown;
}

export const TARGETS: Record<string, (samples: Samples) => Seed[]> = {
  responses: ({ corpus }) =>
    corpus.map(({ api, version, frame }) => ({
      bytes: frame,
      read: (bytes) => decodeResponse(api, version, bytes),
    })),

  frames: ({ corpus }) =>
    corpus.map((_, index) => ({
      bytes: Buffer.concat(
        corpus.slice(index, index + 4).flatMap(({ frame }) => [int32(frame.length), frame]),
      ),
      read: readFrames,
    })),

  batches: ({ batches }) =>
    batches.map((batch) => ({
      bytes: batch.bytes,
      read: (bytes) => readChunk(withChecksums(withLength(bytes)), []),
    })),

  partitions: ({ fetched }) =>
    fetched.map(({ bytes, aborted }) => ({ bytes, read: (data) => readChunk(withChecksums(data), aborted) })),

  acquisitions: ({ shared }) =>
    shared.flatMap(({ bytes, ranges }) => [
      { bytes, read: (data) => acquire(data, ranges) },
      { bytes, read: (data) => acquire(withChecksums(data), ranges) },
    ]),

  compression: ({ batches }) =>
    batches.flatMap(({ bytes: batch }) => {
      const type = COMPRESSION_TYPES[batch.readInt16BE(layout.ATTRIBUTES) & layout.COMPRESSION_MASK]!;
      if (type === 'none') return [];

      const read = async (bytes: Buffer): Promise<void> => {
        const { length } = await decompress(type, bytes, MAX_BYTES);
        assert(
          length <= Math.min(MAX_BYTES, decompressedSizeBound(type, bytes)),
          'The output is past its bound.',
        );
      };

      return [{ bytes: batch.subarray(layout.HEADER_BYTES), read }];
    }),

  members: ({ members }) =>
    members.flatMap(({ memberMetadata, memberAssignment }) => {
      const { userData } = decodeSubscription(memberMetadata);

      return [
        { bytes: memberMetadata, read: (bytes) => decodeClaim(decodeSubscription(bytes).userData) },
        { bytes: memberAssignment, read: decodeAssignment },
        ...(userData?.length
          ? [{ bytes: userData, read: (bytes: Buffer) => neverFails(() => decodeClaim(bytes)) }]
          : []),
      ];
    }),

  headers: ({ records }) =>
    records
      .filter(({ headers }) => headers.has('spring_json_header_types'))
      .flatMap((record) =>
        [...record.headers].map(([name, value]) => ({
          bytes: value!,
          read(bytes) {
            const headers = new RecordHeaders(record.headers).set(name, bytes);

            readHeaders(Object.assign(Object.create(record) as ConsumerRecord, { headers }));
            return serdes.json().deserialize(record.value!, { topic: record.topic, headers, isKey: false });
          },
        })),
      ),
};

/** Whatever the reads' sizes, the frames are the stream's bytes, in order. */
function readFrames(stream: Buffer): void {
  const parts: Buffer[] = [];

  const reader = new FrameReader({
    checkHeader(size) {
      if (size > MAX_BYTES) throw new ProtocolError('RESPONSE_TOO_LARGE', 'As a connection refuses it.');
    },
    receive: (frame) => parts.push(int32(frame.length), frame),
  });

  for (let at = 0; at < stream.length;) {
    const bytes = stream.copy(reader.nextBuffer(), 0, at, at + 1 + stream[at]! ** 2);
    assert(bytes > 0, 'The reader offers no space.');

    at += bytes;
    reader.onBytesRead(bytes);
  }

  const framed = Buffer.concat(parts);
  const rest = stream.subarray(framed.length);

  assert(framed.equals(stream.subarray(0, framed.length)), 'The frames are not the stream.');
  assert(rest.length < 4 || rest.length < 4 + rest.readUInt32BE(), 'A whole frame is held back.');
}

async function readChunk(data: Buffer, aborted: Samples['fetched'][number]['aborted']): Promise<void> {
  const chunk = new CompletedFetch(data, aborted);
  let last: bigint | undefined;

  for (const batch of chunk.batches) {
    batch.checkCrc();
    if (!chunk.isVisible(batch)) continue;

    const records = await batch.records('orders', 0, MAX_BYTES, LIMITS.maxBatchElements);

    for (const { offset } of records) {
      assert(offset >= batch.baseOffset && offset < batch.nextOffset, 'A record lies outside its batch.');
      assert(last === undefined || offset > last, 'Offsets do not rise.');
      last = offset;
    }

    for (const record of new Set([records[0], records.at(-1)])) if (record) readHeaders(record);
  }

  if (chunk.parseError) throw chunk.parseError;
}

/** Each acquired offset gets one outcome, and one that cannot be read is released. */
async function acquire(data: Buffer, ranges: Samples['shared'][number]['ranges']): Promise<void> {
  const acquisition = new Acquisition({ topic: 'orders', topicId: '', partition: 0 }, data, ranges, LIMITS);
  const offsetsIn = (all: { firstOffset: bigint; lastOffset: bigint }[]): number[] =>
    all.flatMap(({ firstOffset, lastOffset }) =>
      Array.from({ length: Number(lastOffset - firstOffset) + 1 }, (_, index) => Number(firstOffset) + index),
    );

  const settled: number[] = [];
  let firstFault;

  while (!acquisition.isConsumed) {
    const { records, autoAcks, error } = await acquisition.read(1);

    settled.push(...records.map(({ raw }) => Number(raw.offset)), ...offsetsIn(autoAcks));
    assert(!error || autoAcks.some(({ type }) => type === AckType.release), 'What is unreadable is dropped.');
    firstFault ??= error;
  }

  assert.deepEqual(
    settled.sort((a, b) => a - b),
    offsetsIn(ranges),
  );
  if (firstFault) throw firstFault;
}

/** A record that has been delivered can be printed, retried, dead-lettered and answered, whatever it holds. */
function readHeaders(record: ConsumerRecord): void {
  neverFails(() => {
    const failed = { record, error: 'refused', groupId: 'billing' };
    const dueAt = failure.backOffTimestampOf(record);

    assert(dueAt >= 0);
    failure.retryHeaders(failed, {
      attempts: failure.attemptsBefore(record),
      retryAt: 0,
      isFromMainTopic: false,
      isUnfiltered: !failure.hasAlreadyPassedFilter(record),
    });
    failure.deadLetterHeaders(failed);
    failure.sourceOf(record.headers);
    failure.withoutFailureHeaders(record);
    replyAddressOf(record);
    replyErrorOf(record, 'requests');
    springHeaders.read(record.headers);
    JSON.stringify(record.headers);
  });
}

function neverFails(work: () => unknown): void {
  try {
    work();
  } catch (cause) {
    throw new Error('This must not fail at all.', { cause });
  }
}

function withLength(batch: Buffer): Buffer {
  if (batch.length >= layout.LOG_OVERHEAD)
    batch.writeInt32BE(batch.length - layout.LOG_OVERHEAD, layout.LENGTH);
  return batch;
}

/** Without this, the checksum would refuse nearly every input before the inside is reached. */
function withChecksums(data: Buffer): Buffer {
  for (let at = 0; at + layout.HEADER_BYTES <= data.length;) {
    const end = at + layout.LOG_OVERHEAD + data.readInt32BE(at + layout.LENGTH);
    if (end < at + layout.HEADER_BYTES || end > data.length) break;

    data.writeUInt32BE(crc32c(data, at + layout.ATTRIBUTES, end), at + layout.CRC);
    at = end;
  }

  return data;
}

function int32(value: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeInt32BE(value);
  return bytes;
}
