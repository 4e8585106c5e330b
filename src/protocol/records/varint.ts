/** The zigzag varints inside records. Values are plain numbers, exact for every safe integer. */
import { ProtocolError } from '../../support/errors.js';

const MAX_BYTES = 10;

export function corrupt(problem: string): ProtocolError {
  return new ProtocolError('CORRUPT_BATCH', problem);
}

export function varintSize(value: number): number {
  if (value >= -64 && value < 64) return 1;
  if (value >= -8192 && value < 8192) return 2;

  let size = 3;
  for (let limit = 2 ** 20; size < MAX_BYTES && (value < -limit || value >= limit); limit *= 128) size++;
  return size;
}

/** Returns the position after the varint. */
export function writeVarint(buffer: Buffer, position: number, value: number): number {
  if (value < -0x40000000 || value > 0x3fffffff) return writeLongVarint(buffer, position, value);

  let rest = (value << 1) ^ (value >> 31);
  for (; rest > 0x7f; rest >>>= 7) buffer[position++] = (rest & 0x7f) | 0x80;

  buffer[position] = rest;
  return position + 1;
}

/**
 * Uses arithmetic, because bit operations would truncate a timestamp delta to 32 bits. The first byte is built
 * separately, because doubling a large value for zigzag encoding could round away the sign bit.
 */
function writeLongVarint(buffer: Buffer, position: number, value: number): number {
  const magnitude = value < 0 ? -value - 1 : value;
  buffer[position++] = ((magnitude % 64) << 1) | (value < 0 ? 1 : 0) | 0x80;

  let rest = Math.floor(magnitude / 64);
  for (; rest > 0x7f; rest = Math.floor(rest / 128)) buffer[position++] = (rest % 128) | 0x80;

  buffer[position] = rest;
  return position + 1;
}

/** Reads the varints and length-prefixed byte strings of a batch's records. */
export class VarintReader {
  constructor(
    readonly buffer: Buffer,
    public position: number,
  ) {}

  varint(): number {
    const { buffer, position } = this;

    const first = buffer[position]!;
    if (first < 0x80) {
      this.position = position + 1;
      return (first >>> 1) ^ -(first & 1);
    }

    const second = buffer[position + 1]!;
    if (second < 0x80) {
      this.position = position + 2;
      return (((first & 0x7f) | (second << 7)) >>> 1) ^ -(first & 1);
    }

    return this.longVarint();
  }

  /** Skips a length-prefixed byte string, and returns its length, or -1 for null. The bytes end at the new position. */
  skipBytes(): number {
    const length = this.varint();
    if (length < -1 || length > this.buffer.length - this.position)
      throw corrupt('A length leads out of the batch.');

    if (length > 0) this.position += length;
    return length;
  }

  private longVarint(): number {
    const end = Math.min(this.position + MAX_BYTES, this.buffer.length);
    const first = this.buffer[this.position++]!;
    let magnitude = (first & 0x7f) >>> 1;

    for (let scale = 64; this.position < end; scale *= 128) {
      const byte = this.buffer[this.position++]!;
      magnitude += (byte & 0x7f) * scale;
      if (byte < 0x80) return first & 1 ? -magnitude - 1 : magnitude;
    }

    throw corrupt('A varint has no end.');
  }
}
