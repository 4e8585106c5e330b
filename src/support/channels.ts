/**
 * The `node:diagnostics_channel` channels that klamm publishes to. Node identifies a channel by its name, so the ESM
 * and CommonJS builds reach the same subscribers.
 */
import { channel } from 'node:diagnostics_channel';
import type { DiagnosticEvents, LagEvent } from './diagnostic-events.js';
import { callSafely, Log } from './log.js';
import { aFunction, checkOptions, required, unknownName } from './options.js';
import { withToJson } from './to-json.js';

interface Channel<Event> {
  readonly name: string | symbol;
  readonly hasSubscribers: boolean;
  publish(event: Event): void;
  subscribe(subscriber: (event: Event) => void): void;
  unsubscribe(subscriber: (event: Event) => void): void;
}

function createChannel<Name extends keyof DiagnosticEvents>(name: Name): Channel<DiagnosticEvents[Name]> {
  const source = channel(name) as Channel<DiagnosticEvents[Name]>;

  return {
    name,
    get hasSubscribers() {
      return source.hasSubscribers;
    },
    publish: (event) => {
      if (source.hasSubscribers) source.publish(withToJson(event));
    },
    subscribe: (subscriber) => source.subscribe(subscriber),
    unsubscribe: (subscriber) => source.unsubscribe(subscriber),
  };
}

export const channels = {
  connection: createChannel('klamm:connection'),
  sendStart: createChannel('klamm:send:start'),
  sendEnd: createChannel('klamm:send:end'),
  processStart: createChannel('klamm:process:start'),
  processEnd: createChannel('klamm:process:end'),
  commit: createChannel('klamm:commit'),
  acknowledge: createChannel('klamm:acknowledge'),
  rebalance: createChannel('klamm:rebalance'),
  lag: createChannel('klamm:lag'),
  retry: createChannel('klamm:retry'),
  deadLetter: createChannel('klamm:dead-letter'),
  skip: createChannel('klamm:skip'),
  circuitBreaker: createChannel('klamm:circuit-breaker'),
};

/**
 * Collects the current lag on demand. The metrics gauge publishes an empty array, and each running consumer or listener
 * member appends its lag to it, so the gauge never reports a stale value.
 */
export const lagRequests = channel('klamm:internal:lag-survey') as Channel<LagEvent[]>;

/**
 * Subscribes to one of klamm's diagnostics channels, for all clients in the process. If `subscriber` throws or rejects,
 * the error is written to the console. (With a plain `diagnostics_channel` subscription, it would end the process.)
 * Returns a function that unsubscribes.
 *
 * @example
 * ```ts
 * const unsubscribe = onDiagnostic('klamm:rebalance', (event) => {
 *   console.log(event.groupId, event.type, event.partitions);
 * });
 * ```
 */
export function onDiagnostic<Name extends keyof DiagnosticEvents>(
  name: Name,
  subscriber: (event: DiagnosticEvents[Name]) => unknown,
): () => void {
  const names = Object.values(channels).map((known) => String(known.name));
  if (!names.includes(name)) throw unknownName('There is no channel', String(name), names);
  checkOptions('onDiagnostic()', { subscriber }, { subscriber: required(aFunction) });

  const source = createChannel(name);
  const log = new Log();
  const callbackName = `A subscriber to "${name}"`;
  const safeSubscriber = (event: DiagnosticEvents[Name]): void =>
    callSafely(log, callbackName, () => subscriber(event));

  source.subscribe(safeSubscriber);

  return () => {
    source.unsubscribe(safeSubscriber);
    log.close();
  };
}
