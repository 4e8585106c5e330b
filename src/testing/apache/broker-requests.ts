/**
 * Sends single requests to one specific broker, to set a cluster up and check that it is ready. The client is no use
 * for that, because its routing and retries hide which broker responds, and when.
 */
import { once } from 'node:events';
import { connect } from 'node:net';
import { ConnectionError, messageOf } from '../../support/errors.js';
import { Metadata } from '../../protocol/apis/metadata.js';
import { decodeResponse, encodeRequest } from '../../protocol/frames.js';
import type { Api, RequestOf, ResponseOf } from '../../protocol/schema/index.js';
import { formatAddress } from '../engine.js';
import type { BrokerAddress } from '../options.js';

const RESPONSE_TIMEOUT_MS = 30_000;
/** A starting broker may accept connections long before it reads from them, so readiness checks use a short timeout. */
const POLL_TIMEOUT_MS = 2000;
/** Every supported release accepts this version. */
const METADATA_VERSION = 4;

/** Sends one request on a new plaintext connection, and returns the response. It does not retry. */
export async function sendRequest<A extends Api>(
  address: BrokerAddress,
  api: A,
  request: RequestOf<A>,
  { version = api.versions.min, timeoutMs = RESPONSE_TIMEOUT_MS } = {},
): Promise<ResponseOf<A>> {
  const socket = connect(address).setTimeout(timeoutMs, () => {
    socket.destroy(new Error(`it was silent for ${timeoutMs} ms`));
  });
  let received = Buffer.alloc(0);
  let failure: unknown = 'it closed the connection';

  socket.write(
    Buffer.concat(encodeRequest(api, { version, correlationId: 0, clientId: 'embedded-kafka' }, request)),
  );

  try {
    for await (const chunk of socket) {
      received = Buffer.concat([received, chunk as Buffer]);
      if (isWholeFrame(received)) break;
    }
  } catch (error) {
    failure = error;
  }

  if (isWholeFrame(received)) return decodeResponse(api, version, received.subarray(4));
  throw new ConnectionError(
    'CONNECTION_CLOSED',
    `${formatAddress(address)} gave no answer to ${api.name}: ${messageOf(failure)}.`,
  );
}

function isWholeFrame(bytes: Buffer): boolean {
  return bytes.length >= 4 && bytes.length >= 4 + bytes.readInt32BE();
}

/** Returns one broker's metadata for the cluster and these topics, without creating any topic. */
export function fetchMetadata(
  address: BrokerAddress,
  topics: readonly string[] = [],
  timeoutMs?: number,
): Promise<ResponseOf<typeof Metadata>> {
  const request = { topics: topics.map((name) => ({ name })), allowAutoTopicCreation: false };
  return sendRequest(address, Metadata, request, { version: METADATA_VERSION, timeoutMs });
}

/** Returns the node ids in this broker's metadata, or an empty list if it does not respond. */
export async function listBrokerIds(address: BrokerAddress): Promise<number[]> {
  try {
    const { brokers } = await fetchMetadata(address, [], POLL_TIMEOUT_MS);
    return brokers.map(({ nodeId }) => nodeId);
  } catch {
    return [];
  }
}

export async function acceptsConnections(address: BrokerAddress): Promise<boolean> {
  const socket = connect({ ...address, signal: AbortSignal.timeout(POLL_TIMEOUT_MS) });

  try {
    await once(socket, 'connect');
    return true;
  } catch {
    return false;
  } finally {
    socket.destroy();
  }
}
