import { describe, expect, it } from 'vitest';
import { linesToAdvertise } from '../../../src/client/diagnosis/listener-lines.js';
import { AddressSuggestions } from '../../../src/client/diagnosis/address-suggestions.js';

/** The Compose lines for one of `brokers`, seen through broker 1, whose only listener is also the brokers' own. */
function composeFor(nodeId, address, brokers) {
  const config = {
    listeners: 'PLAINTEXT://:9092,CONTROLLER://:9093',
    'advertised.listeners': `PLAINTEXT://${brokers[0].host}:9092`,
    'listener.security.protocol.map': 'PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT',
    'security.inter.broker.protocol': 'PLAINTEXT',
  };

  const bootstrap = {
    address,
    brokers,
    unlisted: [],
    clusterId: 'c',
    identity: { nodeId: 1, config },
  } as never;
  return linesToAdvertise(
    bootstrap,
    brokers[nodeId - 1],
    new AddressSuggestions([bootstrap], []).suggest(bootstrap, nodeId),
  ).compose;
}

const brokersAt = (...hosts) => hosts.map((host, at) => ({ nodeId: at + 1, host, port: 9092 }));

describe('the lines that fix an advertised address', () => {
  it('give the host a listener of its own, and leave the one of the containers', () => {
    expect(composeFor(1, { host: 'localhost', port: 9092 }, brokersAt('kafka'))).toEqual([
      "ports: ['9092:29092']",
      'environment:',
      '  KAFKA_LISTENERS: PLAINTEXT://:9092,CONTROLLER://:9093,EXTERNAL://:29092',
      '  KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka:9092,EXTERNAL://localhost:9092',
      '  KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,EXTERNAL:PLAINTEXT',
    ]);
  });

  it('give a second broker another port on the host', () => {
    const [ports] = composeFor(2, { host: 'localhost', port: 9092 }, brokersAt('kafka-1', 'kafka-2'));
    expect(ports).toBe("ports: ['9093:29092']");
  });

  it('replace localhost for a client in another container', () => {
    expect(composeFor(1, { host: 'kafka', port: 9092 }, brokersAt('localhost'))).toEqual([
      'environment:',
      '  KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka:9092',
    ]);
  });

  it('do not guess the host of a broker on another machine', () => {
    const lines = composeFor(2, { host: 'kafka-1', port: 9092 }, brokersAt('localhost', 'localhost'));
    expect(lines.at(-1)).toContain('PLAINTEXT://<host of broker 2>:9092');
  });
});
