import { constants } from 'node:buffer';
import { KafkaError, messageOf, ProtocolError } from '../../../support/errors.js';
import { toOwnPromise } from '../../../support/callbacks.js';
import { tooLarge, type CompressionCodec } from './codec.js';
import { totalSizeBound } from './frames.js';
import { gzip } from './gzip.js';
import { lz4 } from './lz4.js';
import { snappy } from './snappy.js';
import { readZstdFrames } from './zstd-frames.js';
import { zstd } from './zstd.js';

/** How the records of a batch are compressed. */
export type CompressionType = 'none' | 'gzip' | 'snappy' | 'lz4' | 'zstd';

/** Each type's index is its codec id in a batch's attributes. */
export const COMPRESSION_TYPES: readonly CompressionType[] = ['none', 'gzip', 'snappy', 'lz4', 'zstd'];

type CodecName = Exclude<CompressionType, 'none'>;

const CODECS: Record<CodecName, CompressionCodec> = { gzip, snappy, lz4, zstd };

/**
 * Runs synchronously if the codec is loaded and the data is small. Otherwise it returns a promise, and `data` must stay
 * unchanged until that settles. The result shares no memory with `data`.
 */
export function compress(type: CodecName, data: Buffer): Buffer | Promise<Buffer> {
  return toOwnPromise(CODECS[type].compress(data));
}

/**
 * An upper bound on the decompressed size, found without decompressing. It is Infinity except for zstd, the only codec
 * that can be asynchronous even for small batches, so that memory must be reserved ahead.
 */
export function decompressedSizeBound(type: CompressionType | undefined, data: Buffer): number {
  try {
    return type === 'zstd' ? totalSizeBound(readZstdFrames(data)) : Infinity;
  } catch {
    // The data is corrupt, so decompressing it will fail.
    return 0;
  }
}

/**
 * Returns a promise only if it runs asynchronously. Throws if the output exceeds `maxBytes`, before much more than that
 * has been allocated.
 */
export function decompress(type: CodecName, data: Buffer, maxBytes: number): Buffer | Promise<Buffer> {
  const limit = Math.min(maxBytes, constants.MAX_LENGTH);

  const accept = (output: Buffer): Buffer => {
    if (output.length > limit) throw tooLarge(type, limit);
    return output;
  };

  const fail = (cause: unknown): never => {
    if (cause instanceof KafkaError) throw cause;

    const message = `A batch compressed with ${type} is corrupt: ${messageOf(cause)}`;
    throw new ProtocolError('CORRUPT_BATCH', message, { cause });
  };

  try {
    if (data.length === 0) throw new Error('it has no content');

    const output = toOwnPromise(CODECS[type].decompress(data, limit));
    return output instanceof Promise ? output.then(accept, fail) : accept(output);
  } catch (cause) {
    return fail(cause);
  }
}
