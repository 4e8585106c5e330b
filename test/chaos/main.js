// `npm run chaos`. It ends with status 0 if the run is clean, 1 after a violation, and 2 if it could not be made.
import { setMaxListeners } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseOptions, UsageError } from './options.js';
import { Run } from './run.js';
import { judge } from './verdict.js';

const EXAMPLES_OF_A_RULE = 5;

const interruption = new AbortController();
const { signal } = interruption;

// Every fault that is under way waits on it.
setMaxListeners(50, signal);

try {
  const options = parseOptions(process.argv.slice(2));
  if (options) process.exitCode = (await main(options)) ? 0 : 1;
} catch (error) {
  if (signal.aborted) console.error('Interrupted.');
  else console.error(error instanceof UsageError || error.code ? error.message : error);

  process.exitCode = signal.aborted ? 130 : 2;
}

async function main(options) {
  if (process.platform === 'win32') throw new UsageError('Fault runs need SIGSTOP. On Windows, use WSL.');

  mkdirSync(options.out, { recursive: true });
  const directory = mkdtempSync(join(options.out, `chaos-${options.seed}-`));
  const run = new Run(options, directory, { signal, say });

  for (const name of ['SIGINT', 'SIGTERM']) process.once(name, () => interruption.abort());

  say(`Seed ${options.seed}. The history goes to ${directory}`);
  await run.perform();

  say('Checking.');
  const { violations, figures, applicationFigures } = await judge(directory, options.workloads);
  const acked = Object.values(figures).reduce((sum, { acked }) => sum + acked, 0);
  const hits = options.kinds.map((kind) => `${run.hits[kind] ?? 0} ${kind}`);

  console.table(figures);
  if (Object.keys(applicationFigures).length > 0) console.table(applicationFigures);
  console.log(`Faults: ${hits.join(', ')}.\n`);
  printViolations(violations);
  say(`${violations.length} violations in ${run.faultCount} faults over ${acked} acknowledged records.`);

  if (violations.length === 0 && !options.keep) {
    rmSync(directory, { recursive: true });
  } else {
    const lines = violations.map(({ rule, message }) => `${rule}: ${message}\n`);

    writeFileSync(join(directory, 'violations.txt'), lines.join(''));
    say(`The history, the log and all violations are in ${directory}`);
  }

  return violations.length === 0;
}

function printViolations(violations) {
  for (const rule of new Set(violations.map(({ rule }) => rule))) {
    const found = violations.filter((violation) => violation.rule === rule);

    console.log(`${rule} (${found.length})`);
    for (const { message } of found.slice(0, EXAMPLES_OF_A_RULE)) console.log(`  ${message}`);
  }
}

function say(message) {
  const seconds = Math.floor(performance.now() / 1000);
  const clock = `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, '0')}`;

  console.log(`${clock.padStart(6)}  ${message}`);
}
