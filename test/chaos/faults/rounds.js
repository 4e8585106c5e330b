import { seededRandom } from '../random.js';
import { FAMILIES } from './index.js';

const LONGEST_GAP_MS = 2000;

/**
 * Gives round after round. Each has a series of faults for every family, as `{ name, target, strike, afterMs }`.
 * No kind comes again before the others of its family have had their turn.
 */
export function* rounds(stage, { seed, kinds }) {
  const random = seededRandom(seed);
  let drawn = 0;

  const families = FAMILIES.flatMap(({ faults, perRound }) => {
    const chosen = Object.entries(faults).filter(([name]) => kinds.includes(name));
    return chosen.length > 0 ? { deck: deal(chosen, random), perRound } : [];
  });

  function draw(deck) {
    const [name, plan] = deck.next().value;

    // Each has its own source, since how much it draws can depend on the traffic.
    return { name, afterMs: random.below(LONGEST_GAP_MS), ...plan(stage, seededRandom(seed, ++drawn)) };
  }

  for (;;) yield families.map(({ deck, perRound }) => Array.from({ length: perRound }, () => draw(deck)));
}

function* deal(cards, random) {
  for (;;) {
    for (const left = [...cards]; left.length > 0;) yield left.splice(random.below(left.length), 1)[0];
  }
}
