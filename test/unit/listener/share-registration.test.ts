import { describe, expect, it } from 'vitest';
import { ConfigError, Kafka, KafkaApplication } from '../../../src/index.js';

const newApp = (options?) => new KafkaApplication(new Kafka({ bootstrapServers: 'localhost' }), options);
const listen = (options, app = newApp()) =>
  app.listen({ id: 'id', topics: 't', share: true, ...options }, () => {});
const hook = () => {};

describe('a share listener', () => {
  it.each([
    [{ topics: undefined, topicPattern: /t/ }, /topicPattern .* subscribes to topics by name/],
    [{ topics: undefined, topicPartitions: [{ topic: 't' }] }, /topicPartitions .* among all members/],
    [{ groupProtocol: 'consumer' }, /groupProtocol .* among all members/],
    [{ groupRemoteAssignor: 'range' }, /groupRemoteAssignor .* among all members/],
    [{ groupInstanceId: 'a' }, /no static members/],
    [{ onPartitionsAssigned: hook }, /onPartitionsAssigned .* nothing to seek/],
    [{ onPartitionsRevoked: hook }, /onPartitionsRevoked .* nothing to seek/],
    [{ onPartitionsLost: hook }, /onPartitionsLost .* nothing to seek/],
    [{ parallel: { max: 2, ordering: 'key' } }, /keeps no order/],
    [{ parallel: { max: 2, ordering: 'partition' } }, /keeps no order/],
    [{ parallel: { max: 2, maxAhead: 5 } }, /no use for parallel.maxAhead/],
    [{ parallel: { max: 2, rememberFinished: true } }, /no use for parallel.rememberFinished/],
    [{ maxCrashes: 2 }, /maxCrashes .* no commit metadata/],
    [{ transactional: true }, /cannot be part of a transaction/],
    [{ retry: { topics: true } }, /retries by releasing/],
    [{ ackMode: 'countTime' }, /answers each record/],
    [{ autoOffsetReset: 'none' }, /always has a place to start/],
    [{ idIsGroup: false }, /needs a groupId/],
    [{ share: false, shareAcquireMode: 'record_limit' }, /shareAcquireMode needs share/],
  ])('refuses %o at registration', (options, reason) => {
    expect(() => listen(options)).toThrow(ConfigError);
    expect(() => listen(options)).toThrow(reason);
  });

  it('refuses to seek, or to pause some partitions', () => {
    const listener = listen({});

    expect(() => listener.seek({ offset: 'beginning' })).toThrow(/cannot seek: the broker keeps/);
    expect(() => listener.pause({ topic: 't' })).toThrow(/as a whole/);
  });

  it('passes over defaults that are meant for consumer groups', () => {
    const listener = {
      parallel: { max: 2, ordering: 'key' },
      onPartitionsAssigned: hook,
      maxCrashes: 2,
      concurrency: 3,
    };
    expect(listen({}, newApp({ listener })).concurrency).toBe(3);
  });
});
