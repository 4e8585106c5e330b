import { ProtocolError } from '../support/errors.js';

export function malformed(problem: string): ProtocolError {
  return new ProtocolError('MALFORMED_MESSAGE', problem);
}

/** The element limit for data that is nested in a message as bytes, such as a group member's subscription. */
const MAX_NESTED_ELEMENTS = 1_000_000;

/**
 * Limits the total number of array elements in one message. One byte on the wire can decode to a whole object, so a
 * limit on bytes alone would not bound the memory used.
 */
export class ElementBudget {
  private spent = 0;

  constructor(
    private readonly max: number,
    private readonly advice = '',
  ) {}

  spend(count: number): void {
    this.spent += count;
    if (this.spent <= this.max) return;

    throw new ProtocolError(
      'TOO_MANY_ELEMENTS',
      `Its lists hold more than ${this.max} elements.${this.advice}`,
    );
  }
}

/** Reads the protocol's primitives from a buffer. Every read is bounds-checked, and none copies. */
export class Reader {
  private position = 0;

  constructor(
    private readonly buffer: Buffer,
    readonly elements = new ElementBudget(MAX_NESTED_ELEMENTS),
  ) {}

  get remaining(): number {
    return this.buffer.length - this.position;
  }

  int8(): number {
    return this.buffer.readInt8(this.advance(1));
  }

  int16(): number {
    return this.buffer.readInt16BE(this.advance(2));
  }

  int32(): number {
    return this.buffer.readInt32BE(this.advance(4));
  }

  int64(): bigint {
    return this.buffer.readBigInt64BE(this.advance(8));
  }

  unsignedVarint(): number {
    let value = 0;

    for (let shift = 0; ; shift += 7) {
      const byte = this.buffer[this.advance(1)]!;
      if (shift === 28 && byte > 0x0f) break;

      value |= (byte & 0x7f) << shift;
      if (byte < 0x80) return value >>> 0;
    }

    throw malformed(`The varint before byte ${this.position} does not fit 32 bits.`);
  }

  text(length: number, encoding: 'utf8' | 'base64url' = 'utf8'): string {
    const start = this.advance(length);
    return this.buffer.toString(encoding, start, start + length);
  }

  bytes(length: number): Buffer {
    const start = this.advance(length);
    return this.buffer.subarray(start, start + length);
  }

  /** Throws unless `length` more bytes remain, so that a corrupt count never determines the size of an allocation. */
  require(length: number): void {
    if (length < 0 || length > this.remaining) {
      throw malformed(`${length} bytes are needed at byte ${this.position}, but ${this.remaining} are left.`);
    }
  }

  private advance(length: number): number {
    this.require(length);
    this.position += length;
    return this.position - length;
  }
}
