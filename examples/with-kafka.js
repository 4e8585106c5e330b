import { randomUUID } from 'node:crypto';
import { constants } from 'node:os';
import { Kafka } from 'klamm';
import { EmbeddedKafka } from 'klamm/testing';
import { mayDoWithoutKafka } from '../scripts/prerequisites.js';

const CONNECT_TIMEOUT_MS = 3000;
const STEP_TIMEOUT_MS = 5000;
const CLEAN_UP_TIMEOUT_MS = 10_000;
const NO_LOG = { debug() {}, info() {}, warn() {}, error() {} };

/**
 * Calls `demo` with a client, a `signal` for Ctrl-C, and `nameOf`, which gives topics and groups names that nobody
 * else has. However it ends, those are deleted and an embedded broker is stopped. `quietKafka` is a second client that
 * logs no warnings, for a demo that causes failures on purpose and reports them itself.
 */
export async function withKafka(demo) {
  const given = process.env.KAFKA_BOOTSTRAP_SERVERS?.trim();

  if (given) {
    await checkReachable(given);
    return run(demo, given);
  }

  const cluster = await startCluster();
  return run(demo, cluster.bootstrapServers).finally(() => cluster.stop());
}

/** Real Kafka where it can run. In CI it has to, so that nobody takes the memory engine's word for it. */
async function startCluster() {
  console.log('Starting Apache Kafka. The first time, it is downloaded, which takes up to a minute.');

  try {
    return await EmbeddedKafka.start({ engine: 'apache' });
  } catch (error) {
    if (!mayDoWithoutKafka(error)) throw error;

    console.log(error.message);
    console.log("Running on klamm's memory engine instead, a stand-in for Kafka in tests and demos.");
    return EmbeddedKafka.start({ engine: 'memory' });
  }
}

async function checkReachable(bootstrapServers) {
  let kafka;

  try {
    kafka = new Kafka({ bootstrapServers, logger: NO_LOG });
    await kafka.admin.listTopics({ timeoutMs: CONNECT_TIMEOUT_MS });
  } catch (cause) {
    const reason = cause.message.replaceAll(/\s+/g, ' ');
    throw new Error(`${reason} Correct KAFKA_BOOTSTRAP_SERVERS, or unset it to use an embedded broker.`, {
      cause,
    });
  } finally {
    await kafka?.close();
  }
}

async function run(demo, bootstrapServers) {
  const prefix = `klamm-demo-${randomUUID()}-`;
  const kafka = new Kafka({ bootstrapServers, clientId: 'klamm-demo' });
  const logger = { ...NO_LOG, error: console.error };
  const quietKafka = new Kafka({ bootstrapServers, clientId: 'klamm-demo', logger });
  const close = (timeoutMs) => Promise.all([kafka, quietKafka].map((client) => client.close({ timeoutMs })));
  const signal = interruption();

  // A demo stops at its next step, unless it is waiting for a broker that has gone.
  signal.onabort = () => setTimeout(() => close(0), STEP_TIMEOUT_MS).unref();

  console.log(`Using Kafka at ${bootstrapServers}, with topics and groups named ${prefix}*\n`);

  try {
    await demo({ kafka, quietKafka, signal, nameOf: (name) => prefix + name });
  } catch (error) {
    throw signal.aborted ? signal.reason : error;
  } finally {
    await close(CLEAN_UP_TIMEOUT_MS);
    await cleanUp(bootstrapServers, prefix);
  }
}

/** Until this is called there is nothing to clean up: an embedded broker ends with its process. */
function interruption() {
  const controller = new AbortController();

  for (const name of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
    // Not `once`, since npm passes on a signal that the terminal has sent here already.
    process.on(name, () => {
      process.exitCode = 128 + constants.signals[name];
      controller.abort(new Error('Interrupted.'));
    });
  }

  return controller.signal;
}

/** Has a client of its own, since a producer or listener that was still open could create a topic again. */
async function cleanUp(bootstrapServers, prefix) {
  const kafka = new Kafka({ bootstrapServers, defaultApiTimeoutMs: CLEAN_UP_TIMEOUT_MS });
  const isOurs = (name) => name.startsWith(prefix);

  try {
    const topics = (await kafka.admin.listTopics()).filter(isOurs);
    if (topics.length > 0) await kafka.admin.deleteTopics(topics);

    const groups = (await kafka.admin.listGroups()).map(({ groupId }) => groupId).filter(isOurs);
    if (groups.length > 0) await kafka.admin.deleteGroups(groups);
  } catch (error) {
    console.error(`Delete the topics and groups named ${prefix}* yourself. ${error.message}`);
    process.exitCode ??= 1;
  } finally {
    await kafka.close();
  }
}
