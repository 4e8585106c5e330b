import { promisify } from 'node:util';
import zlib, { type ZlibOptions } from 'node:zlib';
import { ProtocolError } from '../../../support/errors.js';
import { isOutputLimit, KIB, MIB, nativeCodec, tooLarge, type CompressionCodec } from './codec.js';
import { decodeFrames, decodeFramesSync, decodeCost } from './frames.js';
import { readZstdFrames, type ZstdFrame } from './zstd-frames.js';

// Above these sizes, the work moves to the thread pool, so that it does not block the event loop.
const SYNC_COMPRESS_BYTES = 512 * KIB;
const SYNC_DECOMPRESS_BYTES = 2 * MIB;

type Callback = (error: Error | null, output: Buffer) => void;

/** What node:zlib has from Node 22.15 on. */
interface ZlibZstd {
  zstdCompress(this: void, data: Buffer, options: { pledgedSrcSize: number }, callback: Callback): void;
  zstdCompressSync(data: Buffer): Buffer;
  zstdDecompress(this: void, data: Buffer, options: ZlibOptions, callback: Callback): void;
  zstdDecompressSync(data: Buffer, options: ZlibOptions): Buffer;
}

interface NativeZstd {
  compress(data: Buffer): Promise<Buffer>;
  decompress(data: Buffer): Promise<Buffer>;
}

export const zstd: CompressionCodec = hasZstd(zlib)
  ? zlibCodec(zlib)
  : nativeCodec('zstd', '@mongodb-js/zstd', packageCodec);

function hasZstd(module: object): module is ZlibZstd {
  return 'zstdCompressSync' in module;
}

function zlibCodec(node: ZlibZstd): CompressionCodec {
  return {
    compress: (data) =>
      data.length <= SYNC_COMPRESS_BYTES
        ? node.zstdCompressSync(data)
        : promisify(node.zstdCompress)(data, { pledgedSrcSize: data.length }),

    decompress(data, maxBytes) {
      const frames = readZstdFrames(data);

      const options = (frame: ZstdFrame, bytesSoFar: number): ZlibOptions => {
        const room = checkRoom(frame, bytesSoFar, maxBytes);
        const likelyBytes = frame.declaredBytes ?? Math.min(frame.data.length * 8, frame.sizeBound, MIB);
        return {
          chunkSize: Math.max(KIB, Math.min(likelyBytes, room) + 1),
          maxOutputLength: Math.max(room, 1),
        };
      };

      const fail = (error: unknown): never => {
        throw isOutputLimit(error) ? tooLarge('zstd', maxBytes) : error;
      };

      if (decodeCost(frames) > SYNC_DECOMPRESS_BYTES) {
        const decode = promisify(node.zstdDecompress);
        return decodeFrames(frames, (frame, soFar) => decode(frame.data, options(frame, soFar))).catch(fail);
      }

      try {
        return decodeFramesSync(frames, (frame, soFar) =>
          node.zstdDecompressSync(frame.data, options(frame, soFar)),
        );
      } catch (error) {
        return fail(error);
      }
    },
  };
}

/**
 * The fallback for older Node versions. The package has no synchronous calls and no output limit, so the size is
 * checked from each frame's headers before it is decoded.
 */
function packageCodec(native: NativeZstd): CompressionCodec {
  return {
    compress: (data) => native.compress(data),

    decompress: (data, maxBytes) =>
      decodeFrames(readZstdFrames(data), (frame, bytesSoFar) => {
        const room = checkRoom(frame, bytesSoFar, maxBytes);

        // The bound assumes that every block is full, so it can exceed the limit for a frame that fits. Allow a margin.
        if (frame.sizeBound > room + maxBytes + MIB) throw mayBeTooLarge(frame, maxBytes);
        return native.decompress(frame.data);
      }),
  };
}

/** Returns how many bytes the frame may produce. Throws if its declared size is already more than that. */
function checkRoom(frame: ZstdFrame, bytesSoFar: number, maxBytes: number): number {
  const room = maxBytes - bytesSoFar;
  if ((frame.declaredBytes ?? 0) > room) throw tooLarge('zstd', maxBytes);
  return room;
}

function mayBeTooLarge(frame: ZstdFrame, maxBytes: number): ProtocolError {
  return new ProtocolError(
    'DECOMPRESSED_TOO_LARGE',
    `A batch compressed with zstd may expand to ${frame.sizeBound} bytes, far above the limit of ${maxBytes}. ` +
      'Raise maxDecompressedBytes, or use Node 22.15 or newer, where the limit applies to the true size.',
  );
}
