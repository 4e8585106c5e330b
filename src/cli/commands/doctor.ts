import type { Command } from 'commander';
import { STEPS } from '../../client/diagnosis/diagnose.js';
import type { AddressCheck, DiagnosedFault, Diagnosis } from '../../client/diagnosis/report.js';
import { addConnectionFlags, withKafka, type ConnectionFlags } from '../cluster/connection.js';
import type { CommandContext } from '../io/context.js';
import { ExitCode } from '../io/exit.js';
import { configKeysHint } from '../cluster/config-hints.js';
import { examples } from '../flags/help.js';
import type { Stdout } from '../io/stdout.js';
import type { Cell } from '../io/table.js';
import { wholeNumber } from '../flags/parsers.js';

interface DoctorFlags extends ConnectionFlags {
  timeoutMs?: number;
}

const HEADINGS = ['ROLE', 'BROKER', 'ADDRESS', ...STEPS.map((step) => step.toUpperCase()), 'MS'];
const STEP_LABELS = { ok: 'ok', failed: 'FAILED', skipped: null };

/** Adds `klamm doctor`, which prints the result of `kafka.diagnose()`. */
export function addDoctor(program: Command, context: CommandContext): void {
  const command = program
    .command('doctor')
    .description('find out why a cluster cannot be reached, and how to fix that')
    .option('--timeout-ms <ms>', 'the most that it may take (default: 8000)', wholeNumber(1))
    .addHelpText(
      'after',
      examples('klamm doctor -b localhost:9092', 'klamm doctor --command-config client.properties --json'),
    );

  addConnectionFlags(command).action((flags: DoctorFlags) =>
    withKafka(flags, context, async (kafka) => {
      const diagnosis = await kafka.diagnose({ timeoutMs: flags.timeoutMs, signal: context.signal });

      if (!diagnosis.ok) context.exitCode = ExitCode.failed;
      await (flags.json ? context.stdout.json(diagnosis) : print(diagnosis, context.stdout));
    }),
  );
}

async function print({ checks, faults }: Diagnosis, stdout: Stdout): Promise<void> {
  const summary =
    faults.length === 0
      ? `No fault found in cluster ${checks[0]?.clusterId}.`
      : `Found ${faults.length} ${faults.length === 1 ? 'fault' : 'faults'}.`;

  await stdout.table(HEADINGS, checks.map(toRow));
  await stdout.lines([...faults.flatMap((fault, at) => formatFault(fault, faults[at - 1])), '', summary]);
}

function toRow({ address, advertised, nodeId, steps, elapsedMs }: AddressCheck): Cell[] {
  const where = advertised === null || advertised === address ? address : `${advertised}->${address}`;
  const role = advertised === null ? 'bootstrap' : 'advertised';

  return [role, nodeId, where, ...STEPS.map((step) => STEP_LABELS[steps[step]]), elapsedMs];
}

function formatFault(fault: DiagnosedFault, previous: DiagnosedFault | undefined): string[] {
  const { code, nodeId, problem, fix, properties, compose } = fault;

  return [
    '',
    `${code}: ${problem}`,
    `  Fix: ${fix === previous?.fix ? 'As above.' : fix}`,
    ...configKeysHint(code).map((hint) => `  ${hint}`),
    ...formatBlock(`In the server.properties of broker ${nodeId}:`, properties),
    ...formatBlock('Or in its Docker Compose service:', compose),
  ];
}

function formatBlock(title: string, lines: readonly string[]): string[] {
  return lines.length === 0 ? [] : [`  ${title}`, ...lines.map((line) => `    ${line}`)];
}
