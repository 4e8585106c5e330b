import { MIB, nativeCodec, tooLarge, type CompressionCodec } from './codec.js';
import {
  ByteReader,
  decodeFrames,
  decodeFramesSync,
  totalSizeBound,
  splitFrames,
  decodeCost,
  type CompressedFrame,
} from './frames.js';

/** Data up to these sizes is processed synchronously, and larger data on the thread pool. */
const SYNC_COMPRESS_BYTES = MIB;
const SYNC_DECOMPRESS_BYTES = 2 * MIB;

const MAGIC = 0x184d2204;

const HAS_DICTIONARY_ID = 0x01;
const HAS_CONTENT_CHECKSUM = 0x04;
const HAS_CONTENT_SIZE = 0x08;
const HAS_BLOCK_CHECKSUMS = 0x10;

const STORED_BLOCK = 0x80000000;

interface NativeLz4 {
  compressFrame(data: Buffer): Promise<Buffer>;
  compressFrameSync(data: Buffer): Buffer;
  decompressFrame(data: Buffer): Promise<Buffer>;
  decompressFrameSync(data: Buffer): Buffer;
}

/** Returns an upper bound on the decompressed size of the block between two positions. */
type BlockSizer = (data: Buffer, start: number, end: number) => number;

export const lz4: CompressionCodec = nativeCodec<NativeLz4>('lz4', 'lz4-napi', (native) => ({
  // This package writes frames with independent blocks, the only kind that the Java client reads.
  compress: (data) =>
    data.length <= SYNC_COMPRESS_BYTES ? native.compressFrameSync(data) : native.compressFrame(data),

  decompress(data, maxBytes) {
    // The decoder has no output limit, so check the size first. The cheap bound is nearly always enough.
    let frames = readFrames(data, boundOfBlock);
    if (totalSizeBound(frames) > maxBytes) frames = readFrames(data, sizeOfBlock);
    if (totalSizeBound(frames) > maxBytes) throw tooLarge('lz4', maxBytes);

    return decodeCost(frames) <= SYNC_DECOMPRESS_BYTES
      ? decodeFramesSync(frames, (frame) => native.decompressFrameSync(frame.data))
      : decodeFrames(frames, (frame) => native.decompressFrame(frame.data));
  },
}));

function readFrames(data: Buffer, sizer: BlockSizer): CompressedFrame[] {
  return splitFrames(data, MAGIC, (reader) => ({ sizeBound: walkFrame(reader, sizer) }));
}

/**
 * Reads past one frame, and returns an upper bound on its decompressed size. The decoder checks the checksums and
 * reserved bits.
 */
function walkFrame(reader: ByteReader, sizer: BlockSizer): number {
  const flags = reader.uint(1);
  const maxBlockBytes = 1 << (8 + 2 * ((reader.uint(1) >> 4) & 7));
  reader.skip((flags & HAS_CONTENT_SIZE ? 8 : 0) + (flags & HAS_DICTIONARY_ID ? 4 : 0) + 1);

  let sizeBound = 0;
  let afterEmptyBlock = false;

  for (let header = reader.uint(4); header !== 0; header = reader.uint(4)) {
    // The decoder treats an empty block as the end, and would silently drop what follows.
    if (afterEmptyBlock) throw new Error('a frame goes on after an empty block');

    const stored = header >= STORED_BLOCK;
    const length = stored ? header - STORED_BLOCK : header;
    const start = reader.position;
    reader.skip(length + (flags & HAS_BLOCK_CHECKSUMS ? 4 : 0));

    sizeBound += Math.min(stored ? length : sizer(reader.data, start, start + length), maxBlockBytes);
    afterEmptyBlock = length === (stored ? 0 : 1);
  }

  if (flags & HAS_CONTENT_CHECKSUM) reader.skip(4);
  return sizeBound;
}

/** A cheap bound: one byte of a block expands to at most 255 bytes. */
function boundOfBlock(_data: Buffer, start: number, end: number): number {
  return (end - start) * 255;
}

/** Adds up the lengths of the block's literals and matches, without producing them. */
function sizeOfBlock(data: Buffer, start: number, end: number): number {
  const reader = new ByteReader(data.subarray(start, end));
  let size = 0;

  for (;;) {
    const token = reader.uint(1);
    const literals = readLength(reader, token >> 4);
    reader.skip(literals);
    size += literals;

    // The last sequence has no match.
    if (reader.position === reader.data.length) return size;

    reader.skip(2);
    size += 4 + readLength(reader, token & 0x0f);
  }
}

function readLength(reader: ByteReader, nibble: number): number {
  let length = nibble;

  for (let more = nibble === 15; more;) {
    const byte = reader.uint(1);
    length += byte;
    more = byte === 255;
  }

  return length;
}
