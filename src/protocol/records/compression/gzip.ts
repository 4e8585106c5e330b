import { promisify } from 'node:util';
import zlib from 'node:zlib';
import { isOutputLimit, KIB, MIB, tooLarge, type CompressionCodec } from './codec.js';

// Above these sizes, the work moves to the thread pool, so that it does not block the event loop.
const SYNC_COMPRESS_BYTES = 64 * KIB;
const SYNC_DECOMPRESS_BYTES = MIB;

export const gzip: CompressionCodec = {
  compress(data) {
    return data.length <= SYNC_COMPRESS_BYTES ? zlib.gzipSync(data) : promisify(zlib.gzip)(data);
  },

  decompress(data, maxBytes) {
    // The gzip trailer has the size of the last member only, and may be wrong, so it is only a hint.
    const likelyBytes = data.length < 4 ? 0 : data.readUInt32LE(data.length - 4);
    const chunkSize = Math.max(KIB, Math.min(likelyBytes, maxBytes, SYNC_DECOMPRESS_BYTES) + 1);

    if (likelyBytes <= SYNC_DECOMPRESS_BYTES && data.length <= SYNC_DECOMPRESS_BYTES) {
      try {
        const maxOutputLength = Math.min(Math.max(maxBytes, 1), SYNC_DECOMPRESS_BYTES);
        return zlib.gunzipSync(data, { chunkSize, maxOutputLength });
      } catch (error) {
        if (!isOutputLimit(error)) throw error;
        if (maxBytes <= SYNC_DECOMPRESS_BYTES) throw tooLarge('gzip', maxBytes);
      }
    }

    return gunzipInPool(data, maxBytes, Math.max(chunkSize, 64 * KIB));
  },
};

async function gunzipInPool(data: Buffer, maxBytes: number, chunkSize: number): Promise<Buffer> {
  try {
    return await promisify(zlib.gunzip)(data, { chunkSize, maxOutputLength: Math.max(maxBytes, 1) });
  } catch (error) {
    throw isOutputLimit(error) ? tooLarge('gzip', maxBytes) : error;
  }
}
