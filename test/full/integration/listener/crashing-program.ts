/** A service whose handler ends the process at chosen records. It reports on standard output, one event per line. */
import { writeSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { deadLetter, Kafka, KafkaApplication } from '../../../../src/index.js';

export interface Plan {
  bootstrapServers: string;
  /** The options of each listener. All have the same handler. */
  listeners: Record<string, unknown>[];
  /** The values at which the handler ends the process. */
  culprits?: string[];
  crash?: 'kill' | 'heap' | 'after-return';
  /** Whether a culprit throws, and does not crash, in the main topic. */
  crashesInRetryTopic?: boolean;
  /** The value whose call never returns. */
  hangsAt?: string;
  callMs?: number;
  hasRecover?: boolean;
}

const plan: Plan = JSON.parse(process.argv[2]);
const { culprits = [], crash = 'kill', callMs = 2, hasRecover = true } = plan;

// Synchronous, so that a crash loses no line.
const report = (event: string, detail: object = {}) =>
  writeSync(1, `${JSON.stringify({ event, ...detail })}\n`);
const log = (message: string) => report('log', { message });
let running = 0;

function endProcess() {
  if (crash !== 'heap') process.kill(process.pid, 'SIGKILL');
  for (const hoard = []; ;) hoard.push(Array.from({ length: 100_000 }, Math.random));
}

async function work(values: string[], context) {
  const isCulprit = values.some((value) => culprits.includes(value));

  report('call', { values, attempt: context.attempt, others: running });
  if (isCulprit && plan.crashesInRetryTopic && !context.record.topic.includes('-retry'))
    throw new Error('boom');
  if (isCulprit && crash === 'kill') endProcess();

  running++;
  await sleep(values.includes(plan.hangsAt!) ? 2 ** 30 : callMs);
  if (isCulprit) endProcess();
  running--;

  report('done', { values });
}

const kafka = new Kafka({
  bootstrapServers: plan.bootstrapServers,
  logger: { debug() {}, info: log, warn: log, error: log },
});

// A static member replaces its crashed predecessor at once, with no wait for the session timeout.
const app = new KafkaApplication(kafka, {
  listener: { groupInstanceId: 'only', autoOffsetReset: 'earliest', fetchMaxWaitMs: 50, maxCrashes: 2 },
});

for (const options of plan.listeners) {
  app.listen({ ...(hasRecover && { recover: deadLetter() }), ...options } as never, (payload, context) => {
    const working = work([payload].flat() as string[], context);
    if (!String(options.ackMode).startsWith('manual')) return working;

    const acking = working.then(() => context.ack());
    return crash === 'after-return' ? undefined : acking;
  });
}

process.on('SIGTERM', () => void app.stop().then(() => process.exit(0)));
setInterval(() => report('health', { health: app.health() }), 100);
await app.start();
