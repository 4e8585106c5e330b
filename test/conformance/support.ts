/** A bare connection to a broker, with no retries and no client logic between a test and the answer. */
import { once } from 'node:events';
import { connect } from 'node:net';
import { inject, onTestFinished } from 'vitest';
import { ApiVersions } from '../../src/protocol/apis/index.js';
import { errorInfoOf } from '../../src/protocol/error-codes.js';
import { decodeResponse, encodeRequest } from '../../src/protocol/frames.js';
import { IncomingFrames } from '../../src/testing/memory/network/frames.js';

/** Kafka's name for the error in an answer or one of its items. */
export function errorOf({ errorCode }) {
  return errorInfoOf(errorCode).name;
}

/** Connects to the first of `servers`, until the test ends. */
export async function wire(servers = inject('bootstrapServers'), { clientId = 'conformance' } = {}) {
  const { hostname: host, port } = new URL(`kafka://${servers.split(',')[0]}`);
  const socket = connect({ host, port: Number(port), noDelay: true });
  const frames = new IncomingFrames(Infinity);
  const waiting = [];
  let correlationId = 0;

  onTestFinished(() => void socket.destroy());
  await once(socket, 'connect');

  const closed = new Promise((resolve) => socket.on('error', () => {}).on('close', resolve));
  void closed.then(() => waiting.forEach(({ reject }) => reject(new Error('The connection closed.'))));

  socket.on('data', (chunk) => {
    frames.add(chunk);
    for (let frame; (frame = frames.next());) waiting.shift().resolve(frame);
  });

  /** Sends bytes as they are, and gives the next frame that comes back. */
  const exchange = (bytes) => {
    const answer = new Promise<Buffer>((resolve, reject) => {
      if (socket.destroyed) reject(new Error('The connection closed.'));
      else waiting.push({ resolve, reject });
    });

    // A request that is still open when its test ends is no failure.
    answer.catch(() => {});
    socket.write(bytes);
    return answer;
  };

  const encode = (api, request, version) =>
    Buffer.concat(encodeRequest(api, { version, correlationId: ++correlationId, clientId }, request));

  /** The version is by default the newest that both sides have. */
  const send = (api, request, version = newest(api)) => {
    const response = exchange(encode(api, request, version)).then((frame) =>
      decodeResponse(api, version, frame),
    );
    response.catch(() => {});
    return response;
  };

  const { apiKeys } = await send(ApiVersions, {}, 2);
  const newest = (api) =>
    Math.min(api.versions.max, apiKeys.find(({ apiKey }) => apiKey === api.key).maxVersion);

  return {
    apiKeys,
    send,
    exchange,
    /** Sends a request that has no answer. */
    post: (api, request, version = newest(api)) => void socket.write(encode(api, request, version)),
    closed,
    close: () => (socket.destroy(), closed),
  };
}
