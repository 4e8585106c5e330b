/** One life of one client: a process that plays its role in every workload. ./seat.js starts it. */
import { setMaxListeners } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import * as klamm from 'klamm';
import { Frontier } from './checker/progress.js';
import { appendTo, recorder } from './history.js';
import { seededRandom } from './random.js';
import { TIMEOUTS } from './timeouts.js';
import { perform } from './workloads/index.js';

const REPORT_EVERY_MS = 250;

const settings = JSON.parse(process.argv[2]);
const { actor, seat, role, ports, workloads, pace, application, omittedOptions, seed, directory } = settings;
const stop = new AbortController();
const frontier = new Frontier();
const news = { moves: new Map(), acked: 0, counts: {} };

setMaxListeners(2 * workloads.length + 10, stop.signal);
process.on('message', (message) =>
  message === 'stop' ? stop.abort() : Object.assign(settings[message.name], message.changes),
);
process.on('disconnect', () => process.exit(1));
// The process has to end by itself once its clients are closed.
process.channel.unref();
setInterval(report, REPORT_EVERY_MS).unref();

await Promise.all(workloads.map((workload) => perform(workload, role, contextFor(workload))));
report();

function contextFor(workload) {
  const write = appendTo(join(directory, 'history', workload, `${actor}.jsonl`));

  const record = recorder(actor, (event) => {
    write(event);

    for (const stream of frontier.advance(event)) {
      news.moves.set(stream, { stream, offset: frontier.offsets.get(stream), time: event.time });
    }
    news.counts[event.type] = (news.counts[event.type] ?? 0) + 1;
    if (event.type === 'acked') news.acked += event.places.length;
    if (event.type === 'crashed') news.crash = event.message;
  });

  const log = (level) => (message) =>
    console.log(`${new Date().toISOString()} ${level} [${workload}] ${message}`);

  const client = {
    bootstrapServers: Object.values(ports).map((port) => `127.0.0.1:${port}`),
    mapAddress: ({ nodeId }) => ({ host: '127.0.0.1', port: ports[nodeId] }),
    clientId: actor,
    requestTimeoutMs: TIMEOUTS.requestMs,
    socketConnectionSetupTimeoutMs: TIMEOUTS.requestMs,
    socketConnectionSetupTimeoutMaxMs: TIMEOUTS.requestMs,
    metadataMaxAgeMs: 10_000,
    logger: { debug() {}, info: log('INFO'), warn: log('WARN'), error: log('ERROR') },
  };

  const random = seededRandom(seed, actor, workload);
  return {
    klamm,
    client,
    actor,
    seat,
    record,
    random,
    pace,
    application,
    omittedOptions,
    crash,
    signal: stop.signal,
    timeouts: TIMEOUTS,
  };
}

/** Leaves the record's id in a file, by which the seat tells this kill from an unexpected one. */
function crash(id) {
  writeFileSync(settings.culpritFile, id);
  process.kill(process.pid, 'SIGKILL');
}

function report() {
  process.send({ ...news, moves: [...news.moves.values()] });
  news.moves.clear();
  news.acked = 0;
  news.counts = {};
}
