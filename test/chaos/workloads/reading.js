import { idOf } from './writing.js';

/** What every member of a consumer group is given. */
export function memberOptions({ timeouts }, { groupProtocol }) {
  const session = {
    sessionTimeoutMs: timeouts.sessionMs,
    heartbeatIntervalMs: Math.ceil(timeouts.sessionMs / 6),
  };

  return {
    autoOffsetReset: 'earliest',
    maxPollIntervalMs: timeouts.rebalanceMs,
    ...(groupProtocol !== 'consumer' && session),
  };
}

/** Records what a group's handler did with these records of one topic, as an event of ../history.js. */
export function note({ record }, type, group, records) {
  const places = records.map(({ value, partition, offset }) => [idOf(value), partition, Number(offset)]);
  record({ type, group, topic: records[0].topic, places });
}

/** Runs one listener until the signal aborts, and rejects if it stops by itself. `observe` gets the listener. */
export async function listen(context, options, handler, observe) {
  const app = new context.klamm.KafkaApplication(context.kafka);
  const failure = new Promise((_, reject) => app.on('stopped', ({ error }) => error && reject(error)));

  const listener = app.listen(
    { ...(!options.share && memberOptions(context, options)), ...options },
    handler,
  );

  observe?.(listener);

  try {
    await Promise.race([failure, app.start().then(() => failure), stopOf(context)]);
  } finally {
    await app.stop();
  }
}

/** Passes a consumer's batches to `handle` until the signal aborts. */
export async function consume(context, options, handle) {
  const { kafka, klamm } = context;
  const consumer = kafka.consumer({
    ...memberOptions(context, options),
    value: klamm.serdes.string,
    ...options,
  });

  async function loop() {
    for await (const records of consumer.batches()) await handle(records, consumer);
  }

  const looping = loop();
  await Promise.race([looping, stopOf(context)]);
  await consumer.close();
  await looping;
}

function stopOf({ signal }) {
  return new Promise((resolve) => (signal.aborted ? resolve() : signal.addEventListener('abort', resolve)));
}
