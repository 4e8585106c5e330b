const SEED = 0x9747b28c;
const MULTIPLIER = 0x5bd1e995;

const scratch = Buffer.allocUnsafeSlow(256);

/** The partition that the Java producer chooses for this key. `length` is the key's size in bytes. */
export function partitionForKey(key: string | Uint8Array, length: number, partitionCount: number): number {
  const bytes = typeof key === 'string' ? encode(key, length) : key;
  return (murmur2(bytes, length) & 0x7fffffff) % partitionCount;
}

function encode(key: string, length: number): Uint8Array {
  if (length > scratch.length) return Buffer.from(key);

  // A string with as many bytes as characters is ASCII, and is copied without a call of the encoder.
  if (length !== key.length) scratch.write(key);
  else for (let index = 0; index < length; index++) scratch[index] = key.charCodeAt(index);

  return scratch;
}

function murmur2(bytes: Uint8Array, length: number): number {
  const tail = length & ~3;
  let hash = SEED ^ length;

  for (let at = 0; at < tail; at += 4) {
    const word = bytes[at]! | (bytes[at + 1]! << 8) | (bytes[at + 2]! << 16) | (bytes[at + 3]! << 24);
    const mixed = Math.imul(word, MULTIPLIER);
    hash = Math.imul(hash, MULTIPLIER) ^ Math.imul(mixed ^ (mixed >>> 24), MULTIPLIER);
  }

  if (tail < length) {
    for (let at = tail; at < length; at++) hash ^= bytes[at]! << (8 * (at - tail));
    hash = Math.imul(hash, MULTIPLIER);
  }

  hash = Math.imul(hash ^ (hash >>> 13), MULTIPLIER);
  return hash ^ (hash >>> 15);
}
