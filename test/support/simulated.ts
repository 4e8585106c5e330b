/**
 * Runs a listener on the model check's simulated clock and network, so that a test of an hour takes milliseconds and
 * times are exact. It takes over the process's timers and sockets, so use it only in the project `unit`.
 */
import { Kafka, KafkaApplication } from '../../src/index.js';
import { History } from '../model/history.js';
import { INPUT, TIMES } from '../model/scenario/constants.js';
import { Brokers, FIRST_PORT } from '../model/simulation/brokers.js';
import { Clock } from '../model/simulation/clock.js';
import { Network } from '../model/simulation/network.js';
import { installRandomness } from '../model/simulation/randomness.js';

const DEFAULTS = { autoOffsetReset: 'earliest', heartbeatIntervalMs: 400, sessionTimeoutMs: 6000 };

/** Calls `scenario` with a new cluster. Afterwards it closes the client, and fails if a timer is left. */
export async function simulate(scenario, { partitions = 1, cluster = {} } = {}) {
  const clock = new Clock();
  const errors = [];

  clock.install();
  new Network(clock).install();
  installRandomness(1);

  const play = async () => {
    const brokers = await Brokers.start(cluster, new History(clock, false));
    const stage = createStage(clock, brokers, partitions);

    await scenario(stage);
    await stage.kafka.close({ timeoutMs: 100 });
    await brokers.stop();
    await clock.sleep(10);

    for (const { callback } of clock.pendingTimers) throw new Error(`A timer is left: ${String(callback)}`);
  };

  const hasEnded = await clock.run(play(), (error) => errors.push(error));
  if (errors.length > 0) throw errors[0];
  if (!hasEnded) throw new Error('The scenario keeps busy without coming to an end.');
}

function createStage(clock, brokers, partitions) {
  const logged = [];
  const log = (message) => logged.push(message);

  const kafka = new Kafka({
    bootstrapServers: `10.0.0.1:${FIRST_PORT}`,
    mapAddress: () => ({ host: '10.0.0.1' }),
    logger: { debug() {}, info() {}, warn: log, error: log },
    requestTimeoutMs: 5 * TIMES.request,
  });

  const app = new KafkaApplication(kafka, { listener: DEFAULTS });
  const recovered = [];
  let written = 0;

  brokers.createTopic(INPUT, partitions);

  return {
    kafka,
    app,
    logged,
    recovered,
    faults: brokers.faultInjector,
    now: () => clock.now,
    sleep: (ms) => clock.sleep(ms),

    options: { id: 'g', topics: INPUT, recover: ({ value }) => void recovered.push(Number(value)) },

    /** Appends records whose values count up from 0. A key stays in one partition. */
    write(count, keys = Infinity) {
      const values = Array.from({ length: count }, () => written++);

      for (const partition of brokers.inputs) {
        const own = values.filter((value) => (value % keys) % partitions === partition.index);
        const records = own.map((value) => ({ key: `k${value % keys}`, value: String(value), headers: [] }));
        if (records.length > 0) brokers.write(partition, records);
      }
    },

    writeTombstone: () => brokers.write(brokers.inputs[0], [{ key: 'gone', value: null, headers: [] }]),

    async until(check, timeoutMs = 60_000) {
      for (const deadline = clock.now + timeoutMs; !check(); await clock.sleep(10))
        if (clock.now > deadline) throw new Error(`Waited ${timeoutMs} ms in vain for: ${check}`);
    },
  };
}

export const range = (from, to) => Array.from({ length: to - from }, (_, index) => from + index);
export const sorted = (values) => values.toSorted((a, b) => a - b);
