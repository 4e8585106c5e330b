// Clients live through rebalances, cut connections and restarts, and what they hold must level off.
import { setTimeout as sleep } from 'node:timers/promises';
import { startRelay } from '../relay.js';
import { MIB, toMib } from '../report.js';
import { Subject } from '../subject.js';

const SUBJECTS = ['groups', 'exchanges', 'short-lived', 'empty-topics'];
const SAMPLES = 30;
const SAMPLES_PER_RESTART = 6;

/** How far the last third's median may lie above the middle third's. The first third is for warming up. */
const LEEWAY = { heap: MIB, external: MIB, sockets: 8, timers: 15, listeners: 60, promises: 150 };

export async function churn({ cluster, report, minutes, only }) {
  const relay = await startRelay(cluster.addressOf(1));
  const job = { bootstrapServers: `127.0.0.1:${relay.port}`, relayPort: relay.port };
  const histories = new Map();

  for (const name of SUBJECTS.filter((other) => other.includes(only))) {
    histories.set(await Subject.start(name, name, job, report), []);
  }

  const startedAt = performance.now();
  const roundMs = (minutes * 60_000) / SAMPLES;

  for (let round = 1; round <= SAMPLES && histories.size > 0; round++) {
    // Clients get time to recover from the last fault, however long that and the last census took.
    await sleep(Math.max(roundMs / 2, startedAt + round * roundMs - performance.now()));

    const sample = async ([subject, history]) => {
      history.push(await subject.ask('census'));
      console.error(`[${round}/${SAMPLES}] ${subject.name}: ${describe(history.at(-1))}`);
    };

    await Promise.all(Array.from(histories, sample));

    // No kill, after which a lone broker may never load this many offsets: see docs/embedded-kafka.md.
    if (round % SAMPLES_PER_RESTART === 1) await cluster.restart(1);
    else if (round < SAMPLES) relay.cutAll();
  }

  const table = {};

  for (const [subject, history] of histories) {
    table[subject.name] = judge(subject.name, history, report);
    console.log(`${subject.name} did`, JSON.stringify(history.at(-1).counts));
    await subject.close();
  }

  console.table(table);
}

function judge(name, history, report) {
  const [middle, last] = [history.slice(SAMPLES / 3, (2 * SAMPLES) / 3), history.slice((2 * SAMPLES) / 3)];
  const row = {};

  for (const [measure, leeway] of Object.entries(LEEWAY)) {
    const [before, after] = [middle, last].map((samples) => median(samples.map((sample) => sample[measure])));

    row[measure] = `${show(measure, before)} → ${show(measure, after)}`;
    report.check(after - before <= leeway, `${name}: ${measure} grew, ${row[measure]}.`);
  }

  // A client that has stopped working levels off too.
  const settled = [...middle, ...last];

  for (const work of Object.keys(last.at(-1).counts).filter((other) => !other.startsWith('failed'))) {
    const isGoing = settled.slice(2).every(({ counts }, index) => counts[work] > settled[index].counts[work]);
    report.check(isGoing, `${name}: no more ${work} for two rounds in a row.`);
  }

  return row;
}

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

const show = (measure, value) => (['heap', 'external'].includes(measure) ? `${toMib(value)} MiB` : value);

const describe = (sample) =>
  Object.keys(LEEWAY)
    .map((measure) => `${measure} ${show(measure, sample[measure])}`)
    .join(', ');
