/** The command line of the model check. */
import { parseArgs } from 'node:util';
import type { Violation } from './oracle/index.js';
import { runScenario } from './run.js';
import { drawScenario } from './scenario/draw.js';
import type { Scenario } from './scenario/scenario.js';
import { shrink } from './scenario/shrink.js';

const COMMAND = 'node test/model/main.js';

const OPTIONS = {
  seeds: { type: 'string' },
  scenario: { type: 'string' },
  rule: { type: 'string' },
  with: { type: 'string' },
  shrink: { type: 'string', default: '1' },
  trace: { type: 'boolean', default: false },
} as const;

const USAGE = `Usage:
  ${COMMAND} --seeds FIRST[-LAST] [--with PATTERN] [--rule NAME] [--shrink COUNT] [--trace]
  ${COMMAND} --scenario JSON [--trace]`;

/** Gives the exit status. */
export async function main(args: string[]): Promise<number> {
  const { values } = parseArgs({ args, options: OPTIONS });
  const [, first, last = first] = /^(\d+)(?:-(\d+))?$/.exec(values.seeds ?? '') ?? [];

  // Faults make errors by the thousand, and their stacks would be much of the work.
  Error.stackTraceLimit = values.trace ? 10 : 0;

  if (values.scenario) return replay(JSON.parse(values.scenario), values.trace);
  if (first && values.trace) return replay(drawScenario(Number(first)), true);
  if (first)
    return explore(scenariosOf(Number(first), Number(last), values.with), Number(values.shrink), values.rule);

  console.error(USAGE);
  return 2;
}

async function replay(scenario: Scenario, isTraced: boolean): Promise<number> {
  const { violations, trace } = await runScenario(scenario, isTraced);

  if (isTraced) console.log([JSON.stringify(scenario), ...trace, ''].join('\n'));
  console.log(violations.map(describe).join('\n') || 'All rules hold.');
  return violations.length > 0 ? 1 : 0;
}

function* scenariosOf(first: number, last: number, pattern: string | undefined): Iterable<Scenario> {
  for (let seed = first; seed <= last; seed++) {
    const scenario = drawScenario(seed);
    if (!pattern || new RegExp(pattern).test(JSON.stringify(scenario))) yield scenario;
  }
}

/** A seed counts for the first rule that it breaks. Of each rule's seeds, the first `shrinkCount` are shrunk. */
async function explore(scenarios: Iterable<Scenario>, shrinkCount: number, only?: string): Promise<number> {
  const seedsByRule = new Map<string, number[]>();
  const cpu = process.cpuUsage();
  let count = 0;

  for (const scenario of scenarios) {
    const { seed } = scenario;
    const violation = await findViolation(scenario, only);

    count++;
    if (!violation) continue;

    const seeds = [...(seedsByRule.get(violation.rule) ?? []), seed];
    seedsByRule.set(violation.rule, seeds);

    console.log(`Seed ${seed} breaks ${describe(violation)}`);
    if (seeds.length <= shrinkCount) await reportShrunk(scenario, violation.rule);
  }

  const { user, system } = process.cpuUsage(cpu);
  const failed = [...seedsByRule.values()].flat().length;

  console.log(
    `${count - failed} of ${count} seeds pass, in ${Math.round((user + system) / 1e6)} s of CPU time.`,
  );
  for (const [rule, seeds] of seedsByRule)
    console.log(
      `  ${rule}: ${seeds.length} (${seeds.slice(0, 12).join(', ')}${seeds.length > 12 ? ', …' : ''})`,
    );

  return failed > 0 ? 1 : 0;
}

async function reportShrunk(scenario: Scenario, rule: string): Promise<void> {
  const short = await shrink(scenario, async (candidate) => Boolean(await findViolation(candidate, rule)));

  console.log(`  Shrunk: ${(await findViolation(short, rule))!.message}`);
  console.log(`  ${COMMAND} --trace --scenario '${JSON.stringify(short)}'`);
}

async function findViolation(scenario: Scenario, rule?: string): Promise<Violation | undefined> {
  const { violations } = await runScenario(scenario);
  return violations.find((violation) => rule === undefined || violation.rule === rule);
}

function describe({ rule, message }: Violation): string {
  return `${rule}: ${message}`;
}
