/** Encodes and decodes frames. A frame is a 4-byte size, a request or response header, and a message. */
import { ElementBudget, Reader } from './reader.js';
import { int16, int32, Message, string } from './schema/index.js';
import type { Api, Decoded, RequestOf, ResponseOf } from './schema/index.js';
import { Writer } from './writer.js';

const API_VERSIONS_KEY = 18;

export const DEFAULT_MAX_RESPONSE_ELEMENTS = 5_000_000;

export interface RequestHeader {
  apiKey: number;
  version: number;
  correlationId: number;
  clientId: string | null;
}

/** A request header without its tagged fields. The client id's length is never compact, so any broker can read it. */
const HeaderStart = new Message(
  { name: 'RequestHeader', versions: [0, 0] },
  { apiKey: int16, version: int16, correlationId: int32, clientId: string.nullable() },
);

export function encodeRequest<A extends Api>(
  api: A,
  { version, correlationId, clientId }: Omit<RequestHeader, 'apiKey'>,
  request: RequestOf<A>,
): Buffer[] {
  const writer = startFrame();
  HeaderStart.write(writer, 0, { apiKey: api.key, version, correlationId, clientId });
  if (api.request.isFlexible(version)) writer.unsignedVarint(0);

  api.request.write(writer, version, request);
  return endFrame(writer);
}

export function encodeResponse<A extends Api>(
  api: A,
  { version, correlationId }: Pick<RequestHeader, 'version' | 'correlationId'>,
  response: Parameters<A['response']['encode']>[0],
): Buffer[] {
  const writer = startFrame();
  writer.int32(correlationId);
  if (responseHeaderHasTags(api, version)) writer.unsignedVarint(0);

  api.response.write(writer, version, response);
  return endFrame(writer);
}

/** In this function and the following ones, `frame` excludes the size prefix. */
export function decodeRequestHeader(frame: Buffer): RequestHeader {
  return HeaderStart.decode(frame, 0);
}

export function decodeRequest<A extends Api>(api: A, frame: Buffer): Decoded<A['request']['fields']> {
  const reader = new Reader(frame);
  const { version } = HeaderStart.read(reader, 0);
  if (api.request.isFlexible(version)) skipHeaderTags(reader);

  return api.request.read(reader, version) as Decoded<A['request']['fields']>;
}

export function correlationIdOf(responseFrame: Buffer): number {
  return new Reader(responseFrame).int32();
}

export function decodeResponse<A extends Api>(
  api: A,
  version: number,
  frame: Buffer,
  maxElements = DEFAULT_MAX_RESPONSE_ELEMENTS,
): ResponseOf<A> {
  const advice = ' Raise maxResponseElements if the cluster is that large.';
  const reader = new Reader(frame, new ElementBudget(maxElements, advice));
  reader.int32();
  if (responseHeaderHasTags(api, version)) skipHeaderTags(reader);

  return api.response.read(reader, version) as ResponseOf<A>;
}

/** The ApiVersions response is sent before versions are negotiated, so its header never has tagged fields. */
function responseHeaderHasTags(api: Api, version: number): boolean {
  return api.key !== API_VERSIONS_KEY && api.response.isFlexible(version);
}

/** Kafka defines no tagged header fields yet, so any that arrive are from a newer peer and can be skipped. */
function skipHeaderTags(reader: Reader): void {
  for (let count = reader.unsignedVarint(); count > 0; count--) {
    reader.unsignedVarint();
    reader.bytes(reader.unsignedVarint());
  }
}

function startFrame(): Writer {
  const writer = new Writer();
  writer.int32(0);
  return writer;
}

function endFrame(writer: Writer): Buffer[] {
  const chunks = writer.toChunks();
  chunks[0]!.writeInt32BE(writer.length - 4);
  return chunks;
}
