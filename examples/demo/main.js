// `npm start` runs an order pipeline, and then an outage. `npm start -- FILE` sends a file through Kafka, line by line.
import { parseArgs } from 'node:util';
import { openInput, sendFile } from './file.js';
import { runOrders } from './orders.js';
import { runOutage } from './outage.js';
import { withKafka } from '../with-kafka.js';

const USAGE = `Usage: npm start [-- FILE]

Runs an order pipeline and an outage, or sends FILE through Kafka line by line and checks what comes back.
It starts a broker of its own, unless KAFKA_BOOTSTRAP_SERVERS names a cluster.`;

// A reader that leaves early, as `head` does, must not stop the cleaning up.
process.stdout.on('error', () => {});

try {
  const { values, positionals } = parseArgs({
    options: { help: { type: 'boolean', short: 'h' } },
    allowPositionals: true,
  });

  if (values.help) {
    console.log(USAGE);
  } else if (positionals.length === 0) {
    await withKafka(async (demo) => {
      await runOrders(demo);
      await runOutage(demo);
    });
  } else if (positionals.length === 1) {
    const input = await openInput(positionals[0]);
    await withKafka((demo) => sendFile(input, demo)).finally(() => input.handle.close());
  } else {
    throw new Error(`Give one file, not ${positionals.length}. Put a name that has spaces in quotes.`);
  }
} catch (error) {
  console.error(error.message);
  process.exitCode ??= 1;
}
