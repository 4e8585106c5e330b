import { once } from 'node:events';
import { createServer } from 'node:http';
import { inspect } from 'node:util';
import * as registry from '@confluentinc/schemaregistry';
import { describe, expect, it, onTestFinished } from 'vitest';
import { Kafka, KafkaError, serdes } from '../../../src/index.js';
import { contextOf, read } from './support.js';

const WITH_SCHEMA_1 = Buffer.of(0, 0, 0, 0, 1, 42);
const OUTAGE = { code: 'SCHEMA_REGISTRY_UNAVAILABLE', retriable: true };

/** `behaviour` is a status to respond with, or a way not to respond. */
async function serdeFor(behaviour, configFor = (_url) => ({})) {
  const server = createServer((request, response) => {
    if (behaviour === 'reset') request.socket.destroy();
    if (typeof behaviour !== 'number') return;

    response.writeHead(behaviour, { 'content-type': 'application/json' });
    response.end(JSON.stringify({ error_code: behaviour * 100 + 1, message: 'No' }));
  });

  await once(server.listen(0, '127.0.0.1'), 'listening');
  const url = `http://127.0.0.1:${server.address().port}`;

  if (behaviour === 'refused') await once(server.close(), 'close');
  else onTestFinished(() => server.close().closeAllConnections());

  const client = new registry.SchemaRegistryClient({
    baseURLs: [url],
    maxRetries: 0,
    createAxiosDefaults: { proxy: false, timeout: behaviour === 'silent' ? 20 : 0 },
    basicAuthCredentials: { credentialsSource: 'USER_INFO', userInfo: 'user:hunter2' },
    ...configFor(url),
  });

  return serdes.schemaRegistry({
    serializer: new registry.AvroSerializer(client, registry.SerdeType.VALUE, { useLatestVersion: true }),
    deserializer: new registry.AvroDeserializer(client, registry.SerdeType.VALUE, {}),
  });
}

const failuresOf = (serde) =>
  Promise.all(
    [read(serde, WITH_SCHEMA_1), serde.serialize({}, contextOf())].map((call) =>
      call.catch((error) => error),
    ),
  );

describe('serdes.schemaRegistry()', () => {
  it.each(['refused', 'reset', 'silent', 500, 503, 429, 408, 401, 403])(
    'fails retriably, and without its credentials, when the registry is out (%s)',
    async (behaviour) => {
      const failures = await failuresOf(await serdeFor(behaviour));

      expect(failures).toMatchObject([OUTAGE, OUTAGE]);
      expect(inspect(failures, { depth: null })).not.toContain(btoa('user:hunter2'));
    },
  );

  it('fails retriably when it gets no OAuth token', async () => {
    const serde = await serdeFor(400, (issuerEndpointUrl) => ({
      bearerAuthCredentials: {
        credentialsSource: 'OAUTHBEARER',
        issuerEndpointUrl,
        clientId: 'id',
        clientSecret: 'secret',
        scope: 'registry',
        logicalCluster: 'cluster',
      },
    }));

    expect(await failuresOf(serde)).toMatchObject([OUTAGE, OUTAGE]);
  });

  it.each([404, 409, 422])('blames the record for a %i', async (status) => {
    for (const failure of await failuresOf(await serdeFor(status)))
      expect(failure).toBeInstanceOf(registry.RestError);
  });
});

describe("a serde's retriable error", () => {
  const outage = new KafkaError('VAULT_UNAVAILABLE', 'The vault is down.', { retriable: true });
  const down = { serialize: () => Promise.reject(outage), deserialize: () => Promise.reject(outage) };
  const anything = { '~standard': { validate: (value) => ({ value }) } };

  it.each(
    Object.entries({
      withFallback: serdes.withFallback(down, () => 'fallback'),
      retrying: serdes.retrying(down, { delayMs: 0, recover: () => 'recovered' }),
      'an aborted retrying': serdes.retrying(down, { signal: AbortSignal.abort() }),
      validated: serdes.validated(down, anything),
      byTopic: serdes.byTopic({ orders: down }),
      bySelector: serdes.bySelector({}, { default: down }),
      byContentType: serdes.byContentType({ '*/*': down }, { defaultContentType: 'a/b' }),
    }),
  )('passes through %s', async (_name, serde) => {
    for (const failure of await failuresOf(serde)) expect(failure).toBe(outage);
  });

  it('makes a send fail retriably, unlike any other error', async () => {
    const kafka = new Kafka({ bootstrapServers: '127.0.0.1:1' });
    const send = (error) =>
      kafka
        .producer({
          value: {
            serialize() {
              throw error;
            },
          },
        })
        .send({ topic: 'orders', value: 1 });

    onTestFinished(() => kafka.close());

    await expect(send(outage)).rejects.toMatchObject({ retriable: true, outcome: 'not-written' });
    await expect(send(new Error('bad'))).rejects.toMatchObject({ retriable: false });
  });
});
