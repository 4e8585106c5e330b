import { KafkaError } from '../support/errors.js';
import type { BrokerAddress } from './options.js';

/** The plaintext listener that every broker has. */
export const INTERNAL_LISTENER = 'INTERNAL';

/**
 * What `EmbeddedKafka` needs from a running cluster. `EmbeddedKafka` validates node ids before it calls these methods.
 */
export interface Engine {
  /** The bound addresses, by listener name and then by node id. */
  readonly addresses: ReadonlyMap<string, ReadonlyMap<number, BrokerAddress>>;

  kill(nodeId: number): Promise<void>;
  shutdown(nodeId: number): Promise<void>;
  restart(nodeId: number): Promise<void>;
  pause(nodeId: number): Promise<void>;
  resume(nodeId: number): Promise<void>;
  logOf(nodeId: number): Promise<string>;
  stop(): Promise<void>;
}

export function formatAddress({ host, port }: BrokerAddress): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}

/** `name` starts the message, for example "Broker 2". */
export function cannotPauseError(name: string): KafkaError {
  return new KafkaError('BROKER_NOT_RUNNING', `${name} is down, so it cannot be paused. Restart it first.`);
}
