// The process of one Subject.
import { Kafka } from '../../dist/esm/index.js';
import { census, cpu, memory } from './probes.js';

const PROBES = { census, cpu, memory };

// Without its parent, nobody would ever close it.
const abandon = () => process.exit(1);
if (!process.connected) abandon();
process.on('disconnect', abandon);

const job = JSON.parse(process.argv[2]);
const { default: run } = await import(`./subjects/${job.module}.js`);

const warnings = new Set();
const counts = {};
const lifetime = new AbortController();
const quiet = () => {};

const connect = () =>
  new Kafka({
    bootstrapServers: job.bootstrapServers,
    mapAddress: () => ({ port: job.relayPort }),
    logger: { debug: quiet, info: quiet, warn: quiet, error: quiet },
  });

const count = (name, amount = 1) => void (counts[name] = (counts[name] ?? 0) + amount);
const kafka = connect();

process.on('warning', ({ name }) => warnings.add(name));

const atStart = memory();
await run({ ...job, kafka, connect, count, signal: lifetime.signal });
process.send({});

process.on('message', async (question) => {
  if (question !== 'close') return void process.send({ ...PROBES[question](), atStart, counts });

  lifetime.abort();
  await kafka.close({ timeoutMs: 0 });
  process.send({ warnings: [...warnings] }, () => process.off('disconnect', abandon).disconnect());
});
