import { KIB } from './codec.js';
import { splitFrames, type ByteReader, type CompressedFrame } from './frames.js';

const MAGIC = 0xfd2fb528;
const MAX_BLOCK_BYTES = 128 * KIB;

const HAS_CHECKSUM = 0x04;
const SINGLE_SEGMENT = 0x20;

const DICTIONARY_ID_LENGTHS = [0, 1, 2, 4];

const RUN_BLOCK = 1;
const COMPRESSED_BLOCK = 2;

export interface ZstdFrame extends CompressedFrame {
  /** The content size in the frame's header. Streaming writers, such as the Java client's, omit it. */
  readonly declaredBytes: number | undefined;
}

/** Walks the frame and block headers, as RFC 8878 lays them out, without decoding anything. */
export function readZstdFrames(data: Buffer): ZstdFrame[] {
  return splitFrames(data, MAGIC, walkFrame);
}

function walkFrame(reader: ByteReader): Omit<ZstdFrame, 'data'> {
  const flags = reader.uint(1);
  const windowBytes = flags & SINGLE_SEGMENT ? undefined : windowSize(reader.uint(1));
  reader.skip(DICTIONARY_ID_LENGTHS[flags & 3]!);

  const declaredBytes = readContentSize(reader, flags);
  const sizeBound = walkBlocks(reader, Math.min(windowBytes ?? declaredBytes!, MAX_BLOCK_BYTES));
  if (flags & HAS_CHECKSUM) reader.skip(4);

  if (declaredBytes !== undefined && declaredBytes > sizeBound) {
    throw new Error(`a frame claims ${declaredBytes} bytes, but its blocks hold at most ${sizeBound}`);
  }

  return { declaredBytes, sizeBound };
}

function windowSize(descriptor: number): number {
  return 2 ** (10 + (descriptor >> 3)) * (1 + (descriptor & 7) / 8);
}

function readContentSize(reader: ByteReader, flags: number): number | undefined {
  switch (flags >> 6) {
    case 0:
      return flags & SINGLE_SEGMENT ? reader.uint(1) : undefined;
    case 1:
      return reader.uint(2) + 256;
    case 2:
      return reader.uint(4);
    default:
      return reader.uint(4) + reader.uint(4) * 2 ** 32;
  }
}

function walkBlocks(reader: ByteReader, maxBlockBytes: number): number {
  let sizeBound = 0;

  for (let last = false; !last;) {
    const header = reader.uint(3);
    const type = (header >> 1) & 3;
    const size = header >> 3;

    reader.skip(type === RUN_BLOCK ? 1 : size);
    sizeBound += type === COMPRESSED_BLOCK ? maxBlockBytes : size;
    last = (header & 1) === 1;
  }

  return sizeBound;
}
