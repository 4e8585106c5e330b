/** Frame handling that LZ4 and zstd share. Both formats are a sequence of frames, some of which may be skippable. */

import { KIB } from './codec.js';

const SKIPPABLE_MAGIC = 0x184d2a50;

/** Setting up a decoder takes about as long as producing this much output. */
const FRAME_OVERHEAD_BYTES = 16 * KIB;

/**
 * Producers normally write one frame per batch. The limit exists because each frame needs a decoder, which for LZ4
 * clears up to 4 MiB of memory.
 */
const MAX_FRAMES = 1024;

export interface CompressedFrame {
  readonly data: Buffer;
  /** An upper bound on the frame's decompressed size, computed from its block headers. */
  readonly sizeBound: number;
}

/** Reads through compressed data, and throws on an attempt to move past the end. */
export class ByteReader {
  position = 0;

  constructor(readonly data: Buffer) {}

  /** Reads an unsigned little-endian integer of one to six bytes. */
  uint(length: number): number {
    this.skip(length);
    return this.data.readUIntLE(this.position - length, length);
  }

  skip(length: number): void {
    this.position += length;
    if (this.position > this.data.length) throw new Error('it ends in the middle of a frame');
  }
}

/**
 * Splits the data into frames, because the decoders may silently stop after the first frame or at truncated input.
 * `walk` starts after the magic number, advances to the frame's end, and returns what it read from the headers.
 */
export function splitFrames<FrameInfo>(
  data: Buffer,
  magic: number,
  walk: (reader: ByteReader) => FrameInfo,
): (FrameInfo & { data: Buffer })[] {
  const reader = new ByteReader(data);
  const frames: (FrameInfo & { data: Buffer })[] = [];

  while (reader.position < data.length) {
    const start = reader.position;
    const found = reader.uint(4);

    if (found === magic) frames.push({ ...walk(reader), data: data.subarray(start, reader.position) });
    else if (found >>> 4 === SKIPPABLE_MAGIC >>> 4) reader.skip(reader.uint(4));
    else throw new Error(`no frame starts at byte ${start}`);

    if (frames.length > MAX_FRAMES) throw new Error(`it is cut into more than ${MAX_FRAMES} frames`);
  }

  return frames;
}

export function totalSizeBound(frames: readonly CompressedFrame[]): number {
  return frames.reduce((sum, frame) => sum + frame.sizeBound, 0);
}

/** An upper bound on the cost of decoding, measured in bytes of output. */
export function decodeCost(frames: readonly CompressedFrame[]): number {
  return totalSizeBound(frames) + (frames.length - 1) * FRAME_OVERHEAD_BYTES;
}

/** `decode` also receives the number of bytes that the earlier frames produced. */
export function decodeFramesSync<F extends CompressedFrame>(
  frames: readonly F[],
  decode: (frame: F, bytesSoFar: number) => Buffer,
): Buffer {
  const outputs: Buffer[] = [];
  let bytesSoFar = 0;

  for (const frame of frames) {
    const output = decode(frame, bytesSoFar);
    outputs.push(output);
    bytesSoFar += output.length;
  }

  return join(outputs);
}

export async function decodeFrames<F extends CompressedFrame>(
  frames: readonly F[],
  decode: (frame: F, bytesSoFar: number) => Promise<Buffer>,
): Promise<Buffer> {
  const outputs: Buffer[] = [];
  let bytesSoFar = 0;

  for (const frame of frames) {
    const output = await decode(frame, bytesSoFar);
    outputs.push(output);
    bytesSoFar += output.length;
  }

  return join(outputs);
}

function join(outputs: Buffer[]): Buffer {
  return outputs.length === 1 ? outputs[0]! : Buffer.concat(outputs);
}
