import { describe, expect, it } from 'vitest';
import { Kafka } from '../../../src/client/kafka.js';
import { CLIENT_DEFAULTS } from '../../../src/client/common/options.js';
import { toProducerSettings } from '../../../src/client/producer/options.js';

const create = (options) => new Kafka({ bootstrapServers: 'unused.test', ...options });
const PEM = '-----BEGIN PRIVATE KEY-----\nhunter2\n-----END PRIVATE KEY-----';

describe('new Kafka()', () => {
  it.each([
    [{ bootstrapServers: undefined }, 'bootstrapServers of new Kafka() must be a string such as'],
    [{ brokers: [] }, 'Did you mean "bootstrapServers"?'],
    [{ ssl: true }, 'Did you mean "tls"?'],
    [{ 'client.id': 'a' }, 'Did you mean "clientId"?'],
    [{ requestTimeoutMs: '5' }, 'must be a whole number from 1 to 2147483647, but got "5"'],
    [{ logger: {} }, 'debug, info, warn and error'],
    [{ maxApiVersions: { produce: 7 } }, 'Did you mean "Produce"?'],
    [{ maxApiVersions: { Produce: 2 } }, 'a whole number from 3'],
    [{ tls: { ca: '/etc/ca.pem' } }, "a file's content, not its path"],
    [{ tls: { key: PEM } }, 'needs both tls.cert and tls.key'],
    [{ sasl: { mechanism: 'GSSAPI' } }, 'needs an authenticate function'],
    [{ sasl: { mechanism: 'plain', username: 'a' } }, 'password of sasl must be'],
    [{ sasl: { mechanism: 'OAUTHBEARER', tokenProvider() {}, extensions: { auth: 'x' } } }, 'cannot be sent'],
  ])('refuses %j', (options, complaint) => {
    expect(() => create(options)).toThrow(complaint);
  });

  it.each([
    { sasl: 'me:hunter2' },
    { sasl: { mechanism: 'PLAIN', username: 'a', password: 'hunter2\0' } },
    { sasl: { mechanism: 'OAUTHBEARER', tokenProvider: 'hunter2' } },
    { tls: PEM },
    { tls: { key: 'hunter2', cert: 'hunter2' } },
    { tls: { key: PEM, cert: PEM } },
  ])('keeps the secret out of its refusal of %j', (options) => {
    expect(() => create(options)).toThrow(
      expect.objectContaining({ code: 'INVALID_OPTION', message: expect.not.stringContaining('hunter2') }),
    );
  });

  it('refuses work once it is closed, and may be closed again', async () => {
    const kafka = create({});
    await kafka.close();
    await kafka.close();

    expect(() => kafka.producer()).toThrow('The Kafka client is closed');
    await expect(kafka.admin.listTopics()).rejects.toMatchObject({ code: 'CLOSED' });
  });

  it('closes the rest when one member fails to close', async () => {
    const kafka = create({});
    const producer = kafka.producer();
    kafka.adopt({ close: () => Promise.reject(new Error('stuck')) });

    await expect(kafka.close()).rejects.toThrow('stuck');
    await expect(producer.send({ topic: 't', value: 'v' })).rejects.toMatchObject({ code: 'CLOSED' });
  });
});

describe('kafka.producer()', () => {
  const settingsOf = (options) => toProducerSettings(CLIENT_DEFAULTS, options);

  it('is idempotent unless another option rules that out', () => {
    const options = [{}, { lingerMs: undefined }, { acks: 1 }, { retries: 0 }, { enableIdempotence: false }];
    expect(options.map((given) => settingsOf(given).enableIdempotence)).toEqual([
      true,
      true,
      false,
      false,
      false,
    ]);
  });

  it.each([
    [{ 'linger.ms': 1 }, 'Did you mean "lingerMs"?'],
    [{ acks: 2 }, 'one of "all", -1, 1, 0'],
    [{ enableIdempotence: true, acks: 1 }, "enableIdempotence needs acks to be 'all'"],
    [{ transactionalId: 'a', enableIdempotence: false }, 'transactionalId needs enableIdempotence'],
    [{ maxInFlightRequestsPerConnection: 6 }, 'among 5 requests only'],
    [{ lingerMs: 10, deliveryTimeoutMs: 10 }, 'would expire while they linger'],
  ])('refuses %j', (options, complaint) => {
    expect(() => settingsOf(options)).toThrow(complaint);
  });
});
