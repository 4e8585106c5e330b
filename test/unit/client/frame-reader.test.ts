import fc from 'fast-check';
import { expect, it } from 'vitest';
import { FrameReader } from '../../../src/client/network/frame-reader.js';
import { seed } from '../../support/seed.js';

function streamOf(frames: Buffer[]) {
  const sizeOf = (frame: Buffer) => Buffer.from(frame.length.toString(16).padStart(8, '0'), 'hex');
  return Buffer.concat(frames.flatMap((frame) => [sizeOf(frame), frame]));
}

/** Feeds the stream as a socket would, in reads of these sizes, over and over. */
function readIn(sizes: number[], stream: Buffer, checkHeader = (_size: number) => {}) {
  const frames: Buffer[] = [];
  const reader = new FrameReader({ checkHeader, receive: (frame) => frames.push(frame) });

  for (let at = 0, turn = 0; at < stream.length; turn++) {
    const bytes = stream.copy(
      reader.nextBuffer(),
      0,
      at,
      Math.min(stream.length, at + sizes[turn % sizes.length]),
    );
    if (bytes === 0) throw new Error('The reader offered no space.');

    at += bytes;
    reader.onBytesRead(bytes);
  }

  return frames;
}

it('gives the same frames wherever the stream is split', () => {
  const nearScratchSize = fc.integer({ min: 16_370, max: 16_400 });
  const size = fc.oneof(fc.nat(12), nearScratchSize, fc.nat(50_000));
  const frame = fc
    .tuple(size, fc.uint8Array({ minLength: 1 }))
    .map(([bytes, fill]) => Buffer.alloc(bytes, fill));
  const reads = fc.array(
    size.map((bytes) => bytes + 1),
    { minLength: 1 },
  );

  fc.assert(
    fc.property(fc.array(frame, { maxLength: 6 }), reads, (frames, sizes) =>
      streamOf(readIn(sizes, streamOf(frames))).equals(streamOf(frames)),
    ),
    { seed, numRuns: 300 },
  );
});

it('gives the same frames for a split at each byte', () => {
  const frames = ['first', '', 'the third'].map((text) => Buffer.from(text));
  const stream = streamOf(frames);

  for (let at = 1; at <= stream.length; at++) expect(readIn([at, 100], stream)).toEqual(frames);
});

it('asks before it allocates', () => {
  const refuse = (size: number) => {
    throw new Error(`${size} is too much`);
  };

  expect(() => readIn([4], Buffer.from('ffffffff', 'hex'), refuse)).toThrow('4294967295 is too much');
});
