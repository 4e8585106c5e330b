/** From a seed to a scenario. */
import { diceFor } from './dice.js';
import { drawProgram } from './draw-program.js';
import { drawRecords } from './draw-records.js';
import { drawSteps } from './draw-steps.js';
import type { Scenario } from './scenario.js';

export function drawScenario(seed: number): Scenario {
  const dice = diceFor(seed);
  const { pick, maybe } = dice;
  const program = drawProgram(dice);
  const reset = program.options?.autoOffsetReset;
  const storesProgress = program.options?.parallel ?? program.options?.maxCrashes;

  const setup: Scenario = {
    seed,
    ...program,
    brokers: pick(1, 1, 2, 3),
    partitions: pick(1, 1, 2, 3),
    processes: program.code?.source === 'topicPartitions' ? undefined : maybe(0.2, 2),
    hasOffsets: maybe(reset === 'none' ? 1 : 0.1, true),
    isEager: maybe(reset === 'earliest' ? 0.2 : 0, true),
    hasOldTransactions: maybe(0.15, true),
    commitMetadata: maybe(storesProgress ? 0.2 : 0, 'refused', 'limited', 'dropped'),
  };

  const records = drawRecords(dice, setup);
  const steps = drawSteps(dice, { ...setup, records });

  // Through JSON, so that it runs exactly as the command of a failure will run it.
  return JSON.parse(JSON.stringify({ ...setup, records, steps }));
}
