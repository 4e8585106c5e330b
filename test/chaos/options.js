import { randomInt } from 'node:crypto';
import { resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { hasTarget } from './faults/application.js';
import { FAULTS } from './faults/index.js';
import { PLANTS } from './plants.js';
import { WORKLOADS } from './workloads/index.js';

const DEFAULTS = { faults: 30, records: 100_000, rate: 2000 };

const USAGE = `Usage: npm run chaos -- [options]

  --seed N         decides the faults and the records (a random one)
  --faults N       run until at least this many faults have ended (${DEFAULTS.faults})
  --records N      and this many records are acknowledged (${DEFAULTS.records})
  --rate N         records to send each second, over all workloads (${DEFAULTS.rate})
  --workloads A,B  of ${Object.keys(WORKLOADS).join(', ')}
  --kinds A,B      of ${Object.keys(FAULTS).join(', ')}
  --plant A,B      do real damage, which the checker has to find: ${Object.keys(PLANTS).join(', ')}
  --out DIRECTORY  where to make the run's own directory (.reports)
  --keep           keep the history of a clean run too`;

export class UsageError extends Error {}

/** Gives nothing if only help was asked for. */
export function parseOptions(args) {
  const flags = parseFlags(args);
  if (flags.help) return console.log(USAGE);

  const workloads = namesIn(flags, 'workloads', WORKLOADS) ?? Object.keys(WORKLOADS);

  const options = {
    seed: numberIn(flags, 'seed', 0) ?? randomInt(1_000_000),
    faults: numberIn(flags, 'faults', 0) ?? DEFAULTS.faults,
    records: numberIn(flags, 'records', 0) ?? DEFAULTS.records,
    rate: numberIn(flags, 'rate', 1000) ?? DEFAULTS.rate,
    workloads,
    kinds:
      namesIn(flags, 'kinds', FAULTS) ?? Object.keys(FAULTS).filter((kind) => hasTarget(kind, workloads)),
    plants: namesIn(flags, 'plant', PLANTS) ?? [],
    out: resolve(process.env.INIT_CWD ?? '', flags.out ?? '.reports'),
    keep: flags.keep ?? false,
  };

  for (const plant of options.plants) {
    const { workload } = PLANTS[plant];

    if (!workloads.includes(workload))
      throw new UsageError(`--plant ${plant} damages the workload "${workload}". Add that to --workloads.`);
  }

  for (const kind of options.kinds) {
    if (!hasTarget(kind, workloads))
      throw new UsageError(
        `--kinds ${kind} has no target in these workloads. Add resilient-keys to --workloads.`,
      );
  }

  return options;
}

function parseFlags(args) {
  const texts = ['seed', 'faults', 'records', 'rate', 'workloads', 'kinds', 'plant', 'out'];
  const options = {
    ...Object.fromEntries(texts.map((name) => [name, { type: 'string' }])),
    keep: { type: 'boolean' },
    help: { type: 'boolean', short: 'h' },
  };

  try {
    return parseArgs({ args, options }).values;
  } catch (cause) {
    throw new UsageError(`${cause.message}\n\n${USAGE}`, { cause });
  }
}

function namesIn(flags, flag, choices) {
  if (flags[flag] === undefined) return undefined;

  const known = Object.keys(choices);
  const names = flags[flag].split(',').map((name) => name.trim());
  const unknown = names.find((name) => !known.includes(name));

  if (unknown === undefined) return known.filter((name) => names.includes(name));
  throw new UsageError(`--${flag} has no "${unknown}". Choose from ${known.join(', ')}.`);
}

function numberIn(flags, flag, least) {
  if (flags[flag] === undefined) return undefined;

  const value = Number(flags[flag].replaceAll(/[_,](?=\d{3})/g, '').trim() || NaN);
  if (Number.isSafeInteger(value) && value >= least) return value;

  throw new UsageError(`--${flag} takes a whole number from ${least} up, but got "${flags[flag]}".`);
}
