import { expect, test } from 'vitest';
import { hasPossibleRecords } from './scenario/draw-records.js';
import { drawScenario } from './scenario/draw.js';
import type { Scenario } from './scenario/scenario.js';
import { shrink } from './scenario/shrink.js';

const scenarios = Array.from({ length: 500 }, (_, seed) => drawScenario(seed));

test('a seed always draws the same scenario, whose code can do what its records call for', () => {
  expect(scenarios.map(({ seed }) => drawScenario(seed))).toEqual(scenarios);
  expect(scenarios.filter((scenario) => !hasPossibleRecords(scenario))).toEqual([]);
});

test('a scenario shrinks to what its failure needs, with the options that its acts need', async () => {
  const fails = ({ records = [], steps = [] }: Scenario) =>
    steps.some((step) => step.do === 'crash') &&
    records.some(({ acts }) => acts?.some((act) => act.do === 'late-ack'));

  // Which seed draws such a scenario changes whenever an option is added.
  let scenario = drawScenario(0);
  while (!fails(scenario)) scenario = drawScenario(scenario.seed + 1);

  expect(await shrink(scenario, async (candidate) => fails(candidate))).toEqual({
    seed: scenario.seed,
    kind: 'listener',
    options: { ackMode: scenario.options!.ackMode },
    records: [{ id: expect.any(String), acts: [{ do: 'late-ack' }] }],
    steps: [{ do: 'crash' }],
  });
});
