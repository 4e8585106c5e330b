/**
 * Exp-Golomb coding of whole numbers, as base64url text. A number n is written as n + 1 in binary, after one zero for
 * each of its digits but the first. Small numbers take few bits, so run lengths need little more room than a bitmap.
 */

const ALPHABET = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_';

export const BITS_PER_CHARACTER = 6;

/** Larger numbers would not be exact. */
const MAX_DIGITS = 53;

export function bitLengthOf(numbers: readonly number[]): number {
  let bits = 0;
  for (const number of numbers) bits += 2 * digitsOf(number + 1) - 1;
  return bits;
}

/** The last character is padded with zeros. */
export function encodeNumbers(numbers: readonly number[]): string {
  const sextets = new Uint8Array(Math.ceil(bitLengthOf(numbers) / BITS_PER_CHARACTER));
  let end = 0;

  for (const number of numbers) {
    end += 2 * digitsOf(number + 1) - 1;

    for (let rest = number + 1, at = end - 1; rest > 0; rest = Math.floor(rest / 2), at--)
      if (rest % 2 === 1) sextets[Math.floor(at / BITS_PER_CHARACTER)]! |= maskOf(at);
  }

  return Array.from(sextets, (sextet) => ALPHABET[sextet]).join('');
}

/** Reads the numbers of a text that has only base64url characters. */
export class NumberReader {
  private readonly sextets: number[];
  private position = 0;

  constructor(text: string) {
    this.sextets = Array.from(text, (character) => ALPHABET.indexOf(character));
  }

  /** Throws a RangeError at the end of the text, and for a number that is too large. */
  next(): number {
    let digits = 1;
    while (this.nextBit() === 0) digits++;
    if (digits > MAX_DIGITS) throw new RangeError('A number is too large.');

    let value = 1;
    while (--digits > 0) value = value * 2 + this.nextBit();
    return value - 1;
  }

  private nextBit(): number {
    const sextet = this.sextets[Math.floor(this.position / BITS_PER_CHARACTER)];
    if (sextet === undefined) throw new RangeError('The text ends inside a number.');

    return sextet & maskOf(this.position++) ? 1 : 0;
  }
}

function digitsOf(value: number): number {
  return value < 2 ** 32 ? 32 - Math.clz32(value) : 32 + digitsOf(Math.floor(value / 2 ** 32));
}

function maskOf(position: number): number {
  return 0b100000 >> (position % BITS_PER_CHARACTER);
}
