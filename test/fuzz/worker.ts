/** Runs cases from one index on, in a process that may crash or hang, and reports to `main.ts`. */
import { openSync, writeSync } from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { inspect } from 'node:util';
import { loadFuzzer } from './fuzzer.js';

export type Report =
  | { type: 'finding'; index: number; problem: string }
  /** `outcomes` counts the cases since the last report, by target and outcome. */
  | { type: 'progress'; cpuMs: number; peakBytes: number; outcomes: Record<string, number> };

const MAX_CASE_CPU_MS = 1000;
const MAX_RESIDENT_BYTES = 512 * 1024 * 1024;
const CASES_PER_REPORT = 4096;

const [seed, first, markerPath] = process.argv.slice(2) as [string, string, string];
const caseAt = await loadFuzzer(Number(seed));
const marker = openSync(markerPath, 'w');
const send = (report: Report): Promise<unknown> => new Promise((resolve) => process.send!(report, resolve));

let outcomes: Record<string, number> = {};
let reportedCpuMs = cpuMs();

process.on('disconnect', () => process.exit());

for (let index = Number(first); ; index++) {
  // If this case is the last thing that the process does, the file tells which it was.
  writeSync(marker, String(index), 0);

  const { target, run } = caseAt(index);
  const before = cpuMs();

  const outcome = await run().catch(async (error: unknown) => {
    await send({ type: 'finding', index, problem: inspect(error) });
    return 'finding';
  });

  const key = `${target} ${outcome}`;
  const tookMs = cpuMs() - before;
  const peakBytes = process.resourceUsage().maxRSS * 1024;
  outcomes[key] = (outcomes[key] ?? 0) + 1;

  if (tookMs > MAX_CASE_CPU_MS)
    await send({ type: 'finding', index, problem: `It took ${tookMs} ms of CPU.` });
  if (peakBytes > MAX_RESIDENT_BYTES) throw new Error(`The process has grown to ${peakBytes} bytes.`);

  // The buffers of native codecs are freed between turns of the event loop.
  if (index % 64 === 0) await nextTurn();
  if (index % CASES_PER_REPORT !== 0) continue;

  await send({ type: 'progress', cpuMs: cpuMs() - reportedCpuMs, peakBytes, outcomes });
  [outcomes, reportedCpuMs] = [{}, cpuMs()];
}

function cpuMs(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}
