/** What is said when something else than Kafka answers. */
import { once } from 'node:events';
import { createServer as createHttpServer } from 'node:http';
import { createServer as createHttp2Server } from 'node:http2';
import type { AddressInfo, Server } from 'node:net';
import { describe, expect, it, onTestFinished } from 'vitest';
import { KafkaChannel } from '../../../src/client/network/kafka-channel.js';
import { ApiVersions } from '../../../src/protocol/apis/index.js';
import { connect } from '../../support/kafka.js';
import { failureOf, serve } from '../../support/network.js';

const HTTP = Buffer.from('HTTP/1.1 502 Bad Gateway\r\n\r\n');
const SSH = Buffer.from('SSH-2.0-OpenSSH_9.6\r\n');
const TLS_ALERT = Buffer.from('15030300020232', 'hex');
/** Its first bytes pass for a size that is within the limit. */
const GARBAGE = Buffer.from('0000ffff8badf00d', 'hex');

function listTopicsAt(port: number, options = {}) {
  return failureOf(connect({ bootstrapServers: `127.0.0.1:${port}`, ...options }).admin.listTopics());
}

async function listen(server: Server) {
  onTestFinished(() => void server.close());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return (server.address() as AddressInfo).port;
}

describe('another server on the port', () => {
  it.each([false, true])('is named if it is an HTTP server, with tls: %s', async (tls) => {
    expect(await listTopicsAt(await listen(createHttpServer()), { tls })).toMatchObject({
      code: 'NOT_KAFKA',
      message: expect.stringContaining('is an HTTP server'),
    });
  });

  it('is not waited for if it speaks HTTP/2', async () => {
    const settings = Buffer.from('000006040000000000' + '000300000064', 'hex');
    const ports = [await listen(createHttp2Server()), await serve((socket) => socket.write(settings))];

    for (const port of ports) expect(await listTopicsAt(port)).toMatchObject({ code: 'NOT_KAFKA' });
  });

  it.each([
    ['an SSH banner', SSH, 'NOT_KAFKA', 'is an SSH server'],
    ['a TLS alert', TLS_ALERT, 'TLS_REQUIRED', 'speaks TLS'],
    ['garbage', GARBAGE, 'NOT_KAFKA', 'does not speak the Kafka protocol'],
    ['zeros', Buffer.alloc(64), 'NOT_KAFKA', 'does not speak the Kafka protocol'],
  ])('is named if it sends %s', async (_, bytes, code, words) => {
    expect(await listTopicsAt(await serve((socket) => socket.write(bytes)))).toMatchObject({
      code,
      message: expect.stringContaining(words),
    });
  });
});

describe('in the middle of a connection', () => {
  /** What the second request fails with, if the first is answered well and the second with `bytes`. */
  async function failureAfter(bytes: Buffer) {
    const answers = [Buffer.from('0000000400000001', 'hex'), bytes];
    const port = await serve((socket) => socket.on('data', () => socket.write(answers.shift())));

    const ip = '127.0.0.1';
    const channel = await KafkaChannel.open(
      { address: { host: ip, port }, ip, tls: undefined, signal: new AbortController().signal },
      { clientId: 'test', maxResponseBytes: 1 << 20, maxResponseElements: 1000 },
    );

    await channel.request(ApiVersions, 0, {}, 30_000);
    return failureOf(channel.request(ApiVersions, 0, {}, 30_000));
  }

  it.each([
    ['HTTP', HTTP],
    ['SSH', SSH],
    ['TLS', TLS_ALERT],
    ['bytes that answer no request', GARBAGE],
    ['bytes that answer no request', Buffer.from('ffffffff00000002', 'hex')],
    ['bytes that answer no request', Buffer.from('0000000100', 'hex')],
  ])('foreign bytes are named, and end that connection alone: %s', async (name, bytes) => {
    expect(await failureAfter(bytes)).toMatchObject({
      code: 'CONNECTION_LOST',
      retriable: true,
      message: expect.stringContaining(`it sent ${name} in place of the Kafka protocol`),
    });
  });

  it('only a true answer is blamed on maxResponseBytes', async () => {
    expect(await failureAfter(Buffer.from('0010000100000002', 'hex'))).toMatchObject({
      code: 'RESPONSE_TOO_LARGE',
      message: expect.stringContaining('maxResponseBytes'),
    });
  });
});
