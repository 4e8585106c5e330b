import { describe, expect, it } from 'vitest';
import { ConfigError, deadLetter, Kafka, KafkaApplication } from '../../../src/index.js';

const newApp = (options?) => new KafkaApplication(new Kafka({ bootstrapServers: 'localhost' }), options);
const handler = () => {};

describe('the group of a listener', () => {
  it.each([
    [{ id: 'id', groupId: 'own' }, 'own'],
    [{ id: 'id' }, 'id'],
    [{ id: 'id', idIsGroup: false }, 'default'],
    [{}, 'default'],
    [{ containerFactory: 'other' }, 'factory'],
  ])('for %o is %s', (options, groupId) => {
    const app = newApp({
      listener: { groupId: 'default' },
      containerFactories: { other: { groupId: 'factory' } },
    });
    expect(app.listen({ ...options, topics: 't' }, handler).groupId).toBe(groupId);
  });
});

describe('an inherited maxCrashes', () => {
  it.each([
    [{ topicPartitions: [{ topic: 't' }] }],
    [{ topicPartitions: [{ topic: 't' }], maxCrashes: Infinity }],
    [{ id: 'g', topicPartitions: [{ topic: 't', offset: 0n }], maxCrashes: Infinity }],
    [{ id: 'g', topics: 't', share: true, maxCrashes: Infinity }],
  ])('does not conflict with %o', (options) => {
    expect(() => newApp({ listener: { maxCrashes: 2 } }).listen(options, handler)).not.toThrow();
  });
});

describe('app.listen() refuses at once', () => {
  it.each([
    [{ maxCrashes: 0 }, /maxCrashes/],
    [
      { maxCrashes: 2, topics: undefined, topicPartitions: [{ topic: 't' }], idIsGroup: false },
      /maxCrashes .* needs a group/,
    ],
    [
      { maxCrashes: 2, topics: undefined, topicPartitions: [{ topic: 't', offset: 0n }] },
      /discards the count of maxCrashes/,
    ],
    [{ topics: undefined }, /exactly one of topics, topicPattern and topicPartitions, but got none/],
    [{ topicPattern: /t/ }, /but got topics and topicPattern/],
    [{ topics: 'no spaces' }, /"no spaces" is not a topic name/],
    [{ idIsGroup: false }, /needs a groupId/],
    [{ topics: undefined, topicPartitions: [{ topic: 't', partitions: '0-3, 2' }] }, /gives t-2 twice/],
    [
      { topics: undefined, topicPartitions: [{ topic: 't', partitions: '5-1' }] },
      /"5-1" .* is not a partition or a range/,
    ],
    [{ concurency: 2 }, /Did you mean "concurrency"/],
    [{ ackMode: 'MANUAL' }, /must be one of .*"manual"/],
    [{ parallel: 5 }, /an object such as/],
    [{ parallel: { max: 5, order: 'key' } }, /Did you mean "ordering"/],
    [{ recover: 'dlq' }, /deadLetter\(\)/],
    [{ retry: { notRetryable: TypeError } }, /an array of error classes/],
    [{ containerFactory: 'nope' }, /unknown container factory "nope"/],
    [{ batch: true, parallel: { max: 2, ordering: 'key' } }, /conflicting options: a batch holds many keys/],
    [{ ackCount: 5 }, /ackCount needs ackMode/],
    [{ transactional: true, ackMode: 'manual' }, /ackMode cannot be manual/],
    [{ transactional: true, parallel: { max: 2, ordering: 'key' } }, /must be 'partition'/],
    [{ transactional: true, retry: { topics: true } }, /in order, which retry.topics gives up/],
    [
      { topics: undefined, topicPartitions: [{ topic: 't' }], retry: { topics: true } },
      /topicPartitions leaves out/,
    ],
    [
      { topics: undefined, topicPattern: '(?i)t', groupProtocol: 'consumer', retry: { topics: true } },
      /only RE2 has/,
    ],
    [{ retry: { topics: true, attempts: Infinity } }, /at most/],
    [{ dltHandler: handler }, /needs retry.topics/],
    [{ circuitBreaker: { isOutge: handler } }, /Did you mean "isOutage"/],
    [{ circuitBreaker: { failureThreshold: 1 } }, /failureThreshold/],
    [{ circuitBreaker: { isOutage: TypeError } }, /a function that tests an error/],
    [{ rateLimit: 50 }, /an object such as \{ max: 50/],
    [{ rateLimit: { perMs: 1000 } }, /max/],
    [{ callTimeoutMs: 0 }, /callTimeoutMs/],
    [{ callTimeoutMs: 300_000 }, /callTimeoutMs must be lower/],
    [{ maxAbandonedCalls: 5 }, /maxAbandonedCalls needs callTimeoutMs/],
  ])('%o, naming the listener', (options, message) => {
    const listen = () => newApp().listen({ id: 'billing', topics: 't', ...options }, handler);

    expect(listen).toThrow(ConfigError);
    expect(listen).toThrow(message);
    expect(listen).toThrow('listener "billing"');
  });

  it('a missing handler, and an id that is taken', () => {
    const app = newApp();
    app.listen({ id: 'a', topics: 't' }, handler);

    expect(() => app.listen({ id: 'b', topics: 't' })).toThrow('listener "b" has no handler');
    expect(() => app.listen({ id: 'a', topics: 'u' }, handler)).toThrow(/The id "a" .* is taken/);
    expect(app.listeners().map(({ id }) => id)).toEqual(['a']);
  });
});

describe('a listener that is not running', () => {
  it.each([['orders'], [{ topic: 5 }], [[{ topic: 't', partition: -1 }]]])(
    'refuses to pause %o, which would fail its next start',
    (partitions) => {
      const listener = newApp().listen({ id: 'a', topics: 't' }, handler);
      expect(() => listener.pause(partitions)).toThrow(ConfigError);
    },
  );
});

describe('the application names the nearest', () => {
  it('listener, container group, event and option', () => {
    const app = newApp();
    app.listen({ id: 'billing', topics: 't', containerGroup: 'money' }, handler);

    expect(() => app.listener('biling')).toThrow('Did you mean "billing"');
    expect(() => app.containerGroup('mony')).toThrow('Did you mean "money"');
    expect(() => app.on('start', handler)).toThrow('Did you mean "started"');
    expect(() => newApp({ listeners: {} })).toThrow('Did you mean "listener"');
    expect(() => deadLetter({ sufix: '.DLT' })).toThrow('Did you mean "suffix"');
  });
});
