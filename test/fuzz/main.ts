/** `npm run fuzz`: see docs/limits.md. */
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { Command, InvalidArgumentError } from 'commander';
import { loadFuzzer } from './fuzzer.js';
import type { Report } from './worker.js';

const FINDINGS = '.reports/fuzz';
const HEAP_MIB = 256;
const HANG_MS = 30_000;
const PROGRESS_MS = 15_000;

const { minutes, seed, replay } = new Command('npm run fuzz --')
  .description("Feeds klamm's decoders with damaged copies of real traffic.")
  .option('--minutes <number>', 'of CPU time', toNumber, 1)
  .option('--seed <number>', 'decides every case', toNumber, Date.now() % 1_000_000)
  .option('--replay <index>', 'run only this case of the seed', toNumber)
  .parse()
  .opts<{ minutes: number; seed: number; replay?: number }>();

const caseAt = await loadFuzzer(seed);
const totals = { cases: 0, cpuMs: 0, peakBytes: 0, findings: 0 };
const outcomes = new Map<string, number>();
const problems = new Set<string>();

if (replay === undefined) await fuzz();
else console.log(`${caseAt(replay).target}: ${await caseAt(replay).run()}`);

async function fuzz(): Promise<void> {
  console.log(
    `Seed ${seed}, ${minutes} min of CPU, Node ${process.versions.node}. Findings go to ${FINDINGS}.`,
  );
  mkdirSync(FINDINGS, { recursive: true });

  const progress = setInterval(() => console.log(summary()), PROGRESS_MS);
  for (let next = 0; !isDone();) next = (await superviseFrom(next)) + 1;
  clearInterval(progress);

  for (const [key, count] of [...outcomes].sort(([a], [b]) => a.localeCompare(b)))
    console.log(`  ${key.padEnd(45)} ${count}`);
  console.log(summary());
  process.exitCode = totals.findings > 0 ? 1 : 0;
}

/** Runs a worker until the time is up, or it crashes or hangs. Gives the index of its last case. */
async function superviseFrom(first: number): Promise<number> {
  const marker = fileURLToPath(new URL('current-case', import.meta.url));
  writeFileSync(marker, '');

  const worker = fork(new URL('worker.mjs', import.meta.url), [String(seed), String(first), marker], {
    execArgv: [`--max-old-space-size=${HEAP_MIB}`],
  });

  const current = (): string => readFileSync(marker, 'utf8');
  let seen: string | undefined;

  const watchdog = setInterval(() => {
    if (seen === current()) worker.kill('SIGKILL');
    seen = current();
  }, HANG_MS);

  worker.on('message', (report: Report) => {
    if (report.type === 'finding') return save(report.index, report.problem);

    add(report);
    if (isDone()) worker.kill();
  });

  const [status, signal] = await once(worker, 'exit');
  clearInterval(watchdog);
  if (current() === '') throw new Error('The worker did not get to its first case.');

  if (!isDone())
    save(Number(current()), worker.killed ? 'It hangs.' : `The process ended with ${status ?? signal}.`);
  return Number(current());
}

function add(report: Report & { type: 'progress' }): void {
  totals.cpuMs += report.cpuMs;
  totals.peakBytes = Math.max(totals.peakBytes, report.peakBytes);

  for (const [key, count] of Object.entries(report.outcomes)) {
    outcomes.set(key, (outcomes.get(key) ?? 0) + count);
    totals.cases += count;
  }
}

/** Keeps the first of the findings that differ in their numbers alone. */
function save(index: number, problem: string): void {
  const { target, input } = caseAt(index);
  const kind = `${target} ${problem.replace(/-?\d[\d_]*/g, '')}`;

  totals.findings++;
  if (problems.has(kind)) return;
  problems.add(kind);

  const path = `${FINDINGS}/${seed}-${index}.txt`;
  writeFileSync(
    path,
    `npm run fuzz -- --seed ${seed} --replay ${index}\n\n${target}: ${problem}\n\n${input.toString('hex')}\n`,
  );
  console.log(`${path}: ${target}: ${problem.split('\n')[0]}`);
}

function isDone(): boolean {
  return totals.cpuMs >= minutes * 60_000;
}

function summary(): string {
  const { cases, cpuMs, peakBytes, findings } = totals;
  return `${Math.round(cpuMs / 1000)} s of CPU, ${cases} cases, ${findings} findings, at most ${peakBytes >> 20} MiB resident`;
}

function toNumber(text: string): number {
  if (!/^\d+(\.\d+)?$/.test(text)) throw new InvalidArgumentError('It must be a number from 0 up.');
  return Number(text);
}
