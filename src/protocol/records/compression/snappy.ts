import { KIB, MIB, nativeCodec, tooLarge, type CompressionCodec } from './codec.js';

/** Data up to these sizes is processed synchronously, and larger data on the thread pool. */
const SYNC_COMPRESS_BYTES = MIB;
const SYNC_DECOMPRESS_BYTES = 2 * MIB;

/** The framing of snappy-java ("xerial"): a magic number, two versions, then blocks with their lengths. */
const XERIAL_HEADER = Buffer.from('82534e4150505900' + '00000001' + '00000001', 'hex');
const XERIAL_MAGIC = XERIAL_HEADER.subarray(0, 8);
const XERIAL_BLOCK_BYTES = 32 * KIB;

/**
 * Enough for 8 GiB in 32 KiB blocks. There is a limit because an empty block is five bytes, but takes far more memory.
 */
const MAX_BLOCKS = 2 ** 18;

/** Snappy's best ratio: three bytes can encode a copy of 64 bytes. */
const MAX_EXPANSION = 22;

/** Copying the output was measured to be faster than using a buffer that native code owns, which needs a finalizer. */
const OPTIONS = { copyOutputData: true };

interface NativeSnappy {
  compress(data: Buffer, options: typeof OPTIONS): Promise<Buffer>;
  compressSync(data: Buffer, options: typeof OPTIONS): Buffer;
  uncompress(data: Buffer, options: typeof OPTIONS): Promise<Buffer>;
  uncompressSync(data: Buffer, options: typeof OPTIONS): Buffer;
}

/** A raw block is its decompressed size as a varint, then its body. */
interface Block {
  readonly raw: Buffer;
  readonly size: number;
  readonly bodyStart: number;
}

export const snappy: CompressionCodec = nativeCodec<NativeSnappy>('snappy', 'snappy', (native) => ({
  compress(data) {
    const pieces: Buffer[] = [];

    for (let at = 0; at < data.length; at += XERIAL_BLOCK_BYTES) {
      pieces.push(data.subarray(at, at + XERIAL_BLOCK_BYTES));
    }

    return data.length <= SYNC_COMPRESS_BYTES
      ? writeXerial(pieces.map((piece) => native.compressSync(piece, OPTIONS)))
      : Promise.all(pieces.map((piece) => native.compress(piece, OPTIONS))).then(writeXerial);
  },

  decompress(data, maxBytes) {
    // The Java client uses xerial framing. librdkafka sends a single raw block.
    const blocks = isXerialHeader(data, 0) ? readXerial(data) : [readBlock(data)];
    const size = blocks.reduce((sum, block) => sum + block.size, 0);
    if (size > maxBytes) throw tooLarge('snappy', maxBytes);

    const raw = blocks.length === 1 ? blocks[0]!.raw : mergeBlocks(blocks, size);
    return size <= SYNC_DECOMPRESS_BYTES
      ? native.uncompressSync(raw, OPTIONS)
      : native.uncompress(raw, OPTIONS);
  },
}));

function writeXerial(blocks: Buffer[]): Buffer {
  const length = blocks.reduce((sum, block) => sum + 4 + block.length, XERIAL_HEADER.length);
  const output = Buffer.allocUnsafe(length);
  let at = XERIAL_HEADER.copy(output);

  for (const block of blocks) {
    at = output.writeUInt32BE(block.length, at);
    at += block.copy(output, at);
  }

  return output;
}

function isXerialHeader(data: Buffer, at: number): boolean {
  return at + XERIAL_HEADER.length <= data.length && XERIAL_MAGIC.every((byte, i) => data[at + i] === byte);
}

function readXerial(data: Buffer): Block[] {
  const blocks: Block[] = [];
  let at = 0;

  while (at < data.length) {
    // Streams may follow one another, each with its own header.
    if (isXerialHeader(data, at)) {
      at += XERIAL_HEADER.length;
      continue;
    }

    const end = at + 4 <= data.length ? at + 4 + data.readUInt32BE(at) : Infinity;
    if (end > data.length) throw new Error(`the block at byte ${at} is cut short`);

    blocks.push(readBlock(data.subarray(at + 4, end)));
    if (blocks.length > MAX_BLOCKS) throw new Error(`it is cut into more than ${MAX_BLOCKS} blocks`);
    at = end;
  }

  return blocks;
}

function readBlock(raw: Buffer): Block {
  let size = 0;

  for (let at = 0; at < Math.min(raw.length, 5); at++) {
    size += (raw[at]! & 0x7f) * 2 ** (7 * at);
    if (raw[at]! >= 0x80) continue;

    // The decoder allocates the declared size before it reads any further.
    if (size > raw.length * MAX_EXPANSION)
      throw new Error(`a block of ${raw.length} bytes claims to hold ${size}`);
    return { raw, size, bodyStart: at + 1 };
  }

  throw new Error('a block does not start with its size');
}

/**
 * Joins the blocks into one, so that they need one native call and one output buffer. That is valid because a block's
 * body refers only to its own earlier output.
 */
function mergeBlocks(blocks: Block[], size: number): Buffer {
  const varint: number[] = [];

  for (; size > 0x7f; size = Math.floor(size / 0x80)) varint.push((size & 0x7f) | 0x80);
  varint.push(size);

  return Buffer.concat([Buffer.from(varint), ...blocks.map(({ raw, bodyStart }) => raw.subarray(bodyStart))]);
}
