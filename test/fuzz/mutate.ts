/** Seeded damage to bytes, with a liking for the values that lengths and counts break on. */

export class Random {
  private state: number;

  constructor(seed: number, index: number) {
    this.state = Math.imul(seed, 0x9e3779b1) ^ Math.imul(index + 1, 0x85ebca6b);
  }

  /** From 0 up to, but without, `bound`. */
  below(bound: number): number {
    let mixed = (this.state = (this.state + 0x9e3779b9) | 0);
    mixed = Math.imul(mixed ^ (mixed >>> 16), 0x21f0aaad);
    mixed = Math.imul(mixed ^ (mixed >>> 15), 0x735a2d97);
    return Math.floor((((mixed ^ (mixed >>> 15)) >>> 0) / 2 ** 32) * bound);
  }

  pick<T>(items: readonly T[]): T {
    return items[this.below(items.length)]!;
  }
}

/** Integers of each width and byte order, and varints, at their edges. */
const EDGES = (
  '00 01 7f 80 ff 0000 7fff 8000 ffff 00000000 7fffffff 80000000 ffffffff fffffffe 00100000 ffffff7f 00000080 ' +
  '7fffffffffffffff 8000000000000000 ffffffffffffffff 8080808000 ffffffff07 ffffffff0f feffffff0f ' +
  'feffffffffffffffff01 ffffffffffffffffff01 ffffffffffffffffffff01'
)
  .split(' ')
  .map((hex) => Buffer.from(hex, 'hex'));

const MAX_GROWTH_BYTES = 64 * 1024;

/** Gives what to put at `at`, and how many bytes that replaces. */
type Edit = (random: Random, bytes: Buffer, at: number, other: Buffer) => [added: Buffer, removed: number];

const overwrite = (added: Buffer): [Buffer, number] => [added, added.length];

const EDITS: Edit[] = [
  (random, bytes, at) => overwrite(Buffer.of(bytes[at]! ^ (1 << random.below(8)))),
  (random, bytes, at) => overwrite(Buffer.of(bytes[at]! + random.below(9) - 4)),
  (random) => overwrite(Buffer.of(random.below(256))),
  (random) => overwrite(random.pick(EDGES)),
  (random) => overwrite(random.pick(EDGES)),
  (random) => [random.pick(EDGES), random.below(2)],
  (random) => [Buffer.alloc(0), 1 + random.below(16)],
  (random, _bytes, _at, other) => overwrite(pieceOf(random, other)),
  (random, bytes) => [pieceOf(random, bytes), 0],
];

/** These leave little intact, so they come less often. */
const ROUGH_EDITS: Edit[] = [
  () => [Buffer.alloc(0), Infinity],
  (_random, bytes, at, other) => [Buffer.concat([bytes.subarray(at), other]), Infinity],
  (random, bytes) => [
    Buffer.alloc(random.below(MAX_GROWTH_BYTES), pieceOf(random, Buffer.concat([bytes, EDGES[0]!]))),
    0,
  ],
];

/** `other` is another sample of the same kind, to take pieces from. */
export function mutate(random: Random, sample: Buffer, other: Buffer): Buffer {
  let bytes = sample;

  for (let left = random.pick([1, 1, 1, 2, 2, 3, 6]); left > 0; left--) {
    // Headers are at the front, and decide how the rest is read.
    const at = random.below(random.below(4) === 0 ? Math.min(bytes.length, 64) : bytes.length);
    const [added, removed] = random.pick(random.below(12) === 0 ? ROUGH_EDITS : EDITS)(
      random,
      bytes,
      at,
      other,
    );

    bytes = Buffer.concat([bytes.subarray(0, at), added, bytes.subarray(at + removed)]);
  }

  return bytes;
}

function pieceOf(random: Random, bytes: Buffer): Buffer {
  const start = random.below(bytes.length);
  return bytes.subarray(start, start + 1 + random.below(32));
}
