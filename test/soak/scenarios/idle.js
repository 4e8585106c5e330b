// Clients with nothing to do must use next to no CPU.
import { setTimeout as sleep } from 'node:timers/promises';
import { Subject } from '../subject.js';

const CLIENTS = ['producer', 'producer and consumer', 'listener', 'KIP-848 listener', 'share listener'];
const MAX_PERCENT = 0.5;

/** Node goes on compiling and collecting for a while after its start. */
const SETTLING_MS = 30_000;
const MEASURED_MS = 60_000;

export async function idle({ cluster: { bootstrapServers }, report, only }) {
  const subjects = [];

  for (const client of CLIENTS.filter((name) => name.includes(only))) {
    subjects.push(await Subject.start(`An idle ${client}`, 'idler', { bootstrapServers, client }, report));
  }

  if (subjects.length === 0) return;
  console.error(`Idling for ${(SETTLING_MS + MEASURED_MS) / 1000} s…`);

  const sampleAfter = (ms) =>
    sleep(ms).then(() => Promise.all(subjects.map((subject) => subject.ask('cpu'))));
  const [starts, ends] = [await sampleAfter(SETTLING_MS), await sampleAfter(MEASURED_MS)];
  const table = {};

  for (const [index, subject] of subjects.entries()) {
    const [start, end] = [starts[index], ends[index]];
    const percent = Number(((100 * (end.cpuMs - start.cpuMs)) / (end.atMs - start.atMs)).toFixed(2));

    table[subject.name] = { '% of a core': percent, 'timers fired': end.counts.timers - start.counts.timers };
    report.check(percent < MAX_PERCENT, `${subject.name} used ${percent}% of a core.`);
    await subject.close();
  }

  console.table(table);
}
