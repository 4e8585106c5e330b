/** Records for other clients to exchange with klamm, and a look at how the broker stored them. */
import { createHash } from 'node:crypto';
import { inject } from 'vitest';
import type { ConsumerRecord } from '../../src/index.js';
import { Fetch } from '../../src/protocol/apis/fetch.js';
import { sendRequest } from '../../src/testing/apache/broker-requests.js';
import { range } from './kafka.js';

/** In the order of their ids in Kafka's specification. */
export const CODECS = ['none', 'gzip', 'snappy', 'lz4', 'zstd'] as const;

export const XERIAL_MAGIC = Buffer.from('\x82SNAPPY\0', 'latin1');

/** The first version that may carry zstd. */
const FETCH_VERSION = 10;

export interface Sample {
  key: string | null;
  value: string | null;
  headers: [name: string, value: string | null][];
}

/** Text that compresses, but only to about half, so that a large batch stays large. */
export function filler(length: number, seed: unknown = 0): string {
  return createHash('shake256', { outputLength: length / 2 })
    .update(JSON.stringify(seed))
    .digest('hex');
}

/** About 200 KiB, which is several blocks for every codec that has blocks. */
export function bulk(): Sample[] {
  return range(200).map((index) => ({ key: `key-${index}`, value: filler(1000, index), headers: [] }));
}

/** Keys of every length modulo 4, with and without high bytes, since murmur2 treats each tail apart. */
export function assortedKeys(): string[] {
  return range(100).flatMap((index) => [
    `${'k'.repeat(index % 9)}${index}`,
    `${index}${'é€😀'.repeat(index % 5)}ü`,
  ]);
}

export function toSample({ key, value, headers }: ConsumerRecord<string, string>): Sample {
  return { key, value, headers: [...headers].map(([name, bytes]) => [name, bytes && bytes.toString()]) };
}

/** The batches in partition 0 of a topic on the shared broker, read without klamm's batch reader. */
export async function storedBatches(topic: string) {
  const { hostname: host, port } = new URL(`kafka://${inject('bootstrapServers').split(',')[0]}`);
  const partitions = [{ partition: 0, fetchOffset: 0n, partitionMaxBytes: 16 << 20 }];
  const request = { maxWaitMs: 0, minBytes: 0, topics: [{ topic, partitions }] };
  const { responses } = await sendRequest({ host, port: Number(port) }, Fetch, request, {
    version: FETCH_VERSION,
  });

  const batches = [];

  for (let log = responses[0].partitions[0].records; log.length > 0;) {
    const end = 12 + log.readInt32BE(8);

    batches.push({ codec: CODECS[log[22] & 7], count: log.readInt32BE(57), payload: log.subarray(61, end) });
    log = log.subarray(end);
  }

  return batches;
}

export async function storedCodecs(topic: string): Promise<string[]> {
  return [...new Set((await storedBatches(topic)).map(({ codec }) => codec))];
}

export async function largestPayload(topic: string): Promise<Buffer> {
  return (await storedBatches(topic)).map(({ payload }) => payload).sort((a, b) => b.length - a.length)[0];
}
