// `npm run soak -- [scenario…]`: measures what clients hold and use, against real Kafka. See docs/resources.md.
import { mkdirSync, writeFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { fileURLToPath } from 'node:url';
import { Argument, InvalidArgumentError, program } from 'commander';
import { EmbeddedKafka } from '../../dist/esm/testing/index.js';
import { Report } from './report.js';
import { backlog } from './scenarios/backlog.js';
import { churn } from './scenarios/churn.js';
import { idle } from './scenarios/idle.js';
import { outage } from './scenarios/outage.js';

const SCENARIOS = { backlog, outage, idle, churn };

const REPORTS = fileURLToPath(new URL('../../.reports/', import.meta.url));

const BROKER_PROPERTIES = { 'auto.create.topics.enable': false, 'log.segment.delete.delay.ms': 0 };

/** Kafka's own defaults, which EmbeddedKafka shortens for the sake of tests. */
const USUAL_HEARTBEATS = {
  'group.consumer.heartbeat.interval.ms': 5000,
  'group.share.heartbeat.interval.ms': 5000,
};

function positive(text) {
  if (Number(text) > 0) return Number(text);
  throw new InvalidArgumentError('Give a number above 0.');
}

async function keepLog(cluster, file) {
  mkdirSync(REPORTS, { recursive: true });
  writeFileSync(file, await cluster.logOf(1));
  console.error(`The broker's log is in ${file}`);
}

program
  .name('npm run soak --')
  .addArgument(new Argument('[scenario...]', 'by default all').choices(Object.keys(SCENARIOS)))
  .option('--gigabytes <n>', 'the size of each backlog', positive, 2)
  .option('--minutes <n>', 'how long the churn lasts', positive, 15)
  .option('--only <text>', 'leave out the clients whose names lack this', '')
  .parse();

const report = new Report();
console.log(`Node ${process.version} on ${cpus().length} cores of ${cpus()[0].model}`);

for (const name of program.args.length > 0 ? program.args : Object.keys(SCENARIOS)) {
  console.error(`Starting Apache Kafka for "${name}"…`);

  const brokerProperties = { ...BROKER_PROPERTIES, ...(name === 'idle' && USUAL_HEARTBEATS) };
  const cluster = await EmbeddedKafka.start({ engine: 'apache', brokerProperties });

  const brokenBefore = report.brokenCount;

  try {
    await SCENARIOS[name]({ cluster, report, ...program.opts() });
    if (report.brokenCount > brokenBefore) await keepLog(cluster, `${REPORTS}soak-${name}.log`);
  } finally {
    await cluster.stop();
  }
}

process.exitCode = report.conclude() ? 0 : 1;
