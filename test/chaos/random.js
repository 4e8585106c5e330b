import { createHash } from 'node:crypto';

/** Random choices that follow from the words of a seed. */
export function seededRandom(...seed) {
  let state = createHash('sha256').update(seed.join(' ')).digest().readUInt32BE() || 1;

  /** A whole number from 0 to `limit - 1`, by Marsaglia's xorshift. */
  function below(limit) {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return Math.floor(((state >>> 0) / 2 ** 32) * limit);
  }

  return {
    below,
    between: (least, most) => least + below(most - least + 1),
    pick: (items) => items[below(items.length)],
  };
}
