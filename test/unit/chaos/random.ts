import { seededRandom } from '../../chaos/random.js';

export type Random = ReturnType<typeof randomFrom>;

export function randomFrom(...seed: unknown[]) {
  const random = seededRandom(...seed);

  return {
    ...random,
    chance: (probability: number) => random.below(1000) < probability * 1000,
    /** For a part whose number of draws depends on timing, so that it cannot change the others' choices. */
    fork: () => randomFrom(random.below(2 ** 32)),
  };
}
