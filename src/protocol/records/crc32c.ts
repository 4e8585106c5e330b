import { loadNative } from './native.js';

const POLYNOMIAL = 0x82f63b78;

/** Below this size, crossing into native code costs more than it saves. */
const NATIVE_FROM_BYTES = 512;

/**
 * The native module is loaded once this many bytes have been checksummed. Loading it takes about as much time as it
 * would have saved on them.
 */
const LOAD_AFTER_BYTES = 8 * 1024 * 1024;

interface NativeCrc {
  crc32c(data: Buffer): number;
}

let tables: Int32Array | undefined;
let native: NativeCrc | undefined;
let bytesUntilLoad = LOAD_AFTER_BYTES;

/** The unsigned CRC32C (Castagnoli) of the bytes from `start` up to `end`. */
export function crc32c(buffer: Buffer, start: number, end: number): number {
  if (end - start >= NATIVE_FROM_BYTES) {
    if (native) return native.crc32c(buffer.subarray(start, end));

    bytesUntilLoad -= end - start;
    if (bytesUntilLoad <= 0) void loadNativeCrc32c();
  }

  return crc32cByTable(buffer, start, end);
}

/** Loads the optional native module, and returns whether that worked. Without it, checksums are only slower. */
export async function loadNativeCrc32c(): Promise<boolean> {
  bytesUntilLoad = Infinity;
  native = await loadNative<NativeCrc>('@node-rs/crc32').catch(() => undefined);
  return native !== undefined;
}

/** The slicing-by-16 algorithm: sixteen bytes per step, with table look-ups that are independent of each other. */
export function crc32cByTable(buffer: Buffer, start: number, end: number): number {
  const table = (tables ??= buildTables());
  let crc = -1;
  let at = start;

  for (; at + 16 <= end; at += 16) {
    crc =
      table[0xf00 + ((crc ^ buffer[at]!) & 0xff)]! ^
      table[0xe00 + (((crc >>> 8) ^ buffer[at + 1]!) & 0xff)]! ^
      table[0xd00 + (((crc >>> 16) ^ buffer[at + 2]!) & 0xff)]! ^
      table[0xc00 + ((crc >>> 24) ^ buffer[at + 3]!)]! ^
      table[0xb00 + buffer[at + 4]!]! ^
      table[0xa00 + buffer[at + 5]!]! ^
      table[0x900 + buffer[at + 6]!]! ^
      table[0x800 + buffer[at + 7]!]! ^
      table[0x700 + buffer[at + 8]!]! ^
      table[0x600 + buffer[at + 9]!]! ^
      table[0x500 + buffer[at + 10]!]! ^
      table[0x400 + buffer[at + 11]!]! ^
      table[0x300 + buffer[at + 12]!]! ^
      table[0x200 + buffer[at + 13]!]! ^
      table[0x100 + buffer[at + 14]!]! ^
      table[buffer[at + 15]!]!;
  }

  for (; at < end; at++) crc = table[(crc ^ buffer[at]!) & 0xff]! ^ (crc >>> 8);

  return ~crc >>> 0;
}

/** Sixteen tables, end to end. Table n holds the remainder of each byte followed by n zero bytes. */
function buildTables(): Int32Array {
  const table = new Int32Array(16 * 256);

  for (let byte = 0; byte < 256; byte++) {
    let crc = byte;
    for (let bit = 0; bit < 8; bit++) crc = crc & 1 ? (crc >>> 1) ^ POLYNOMIAL : crc >>> 1;
    table[byte] = crc;
  }

  for (let index = 256; index < table.length; index++) {
    const shorter = table[index - 256]!;
    table[index] = table[shorter & 0xff]! ^ (shorter >>> 8);
  }

  return table;
}
