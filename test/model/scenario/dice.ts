import { seededRandom } from '../../chaos/random.js';

export type Dice = ReturnType<typeof diceFor>;

export function diceFor(seed: number) {
  const { below, between, pick } = seededRandom('scenario', seed);
  const chance = (probability: number): boolean => below(1000) < probability * 1000;

  return {
    chance,
    between: between as (least: number, most: number) => number,
    pick: <const T>(...items: T[]): T => pick(items),
    /** One of `items` with this probability, and else nothing. */
    maybe: <const T>(probability: number, ...items: T[]): T | undefined =>
      chance(probability) ? pick(items) : undefined,
  };
}
