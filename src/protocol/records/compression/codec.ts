import { KafkaError, messageOf, ProtocolError } from '../../../support/errors.js';
import { loadNative } from '../native.js';

export const KIB = 1024;
export const MIB = 1024 * KIB;

/**
 * A compression codec. Handing work to the thread pool costs more CPU than a typical batch does, so each codec runs
 * synchronously up to a size that takes about two milliseconds, and returns a promise above that. Any error from
 * `decompress` that is not a `KafkaError` is reported as a corrupt batch.
 */
export interface CompressionCodec {
  compress(data: Buffer): Buffer | Promise<Buffer>;
  decompress(data: Buffer, maxBytes: number): Buffer | Promise<Buffer>;
}

export function tooLarge(type: string, maxBytes: number): ProtocolError {
  return new ProtocolError(
    'DECOMPRESSED_TOO_LARGE',
    `A batch compressed with ${type} expands to more than ${maxBytes} bytes. ` +
      'Raise maxDecompressedBytes if batches of that size are expected.',
  );
}

/** Whether node:zlib stopped at its `maxOutputLength`. */
export function isOutputLimit(thrown: unknown): boolean {
  return (thrown as NodeJS.ErrnoException | undefined)?.code === 'ERR_BUFFER_TOO_LARGE';
}

/** A codec that loads its native package on first use, and returns promises until it has loaded. */
export function nativeCodec<Exports>(
  type: string,
  packageName: string,
  create: (exports: Exports) => CompressionCodec,
): CompressionCodec {
  let codec: CompressionCodec | undefined;
  let loading: Promise<CompressionCodec> | undefined;

  function load(): Promise<CompressionCodec> {
    return (loading ??= loadNative<Exports>(packageName).then(
      (exports) => (codec = create(exports)),
      (cause: unknown) => {
        throw unavailable(type, packageName, cause);
      },
    ));
  }

  return {
    compress: (data) => codec?.compress(data) ?? load().then((loaded) => loaded.compress(data)),
    decompress: (data, maxBytes) =>
      codec?.decompress(data, maxBytes) ?? load().then((loaded) => loaded.decompress(data, maxBytes)),
  };
}

function unavailable(type: string, packageName: string, cause: unknown): KafkaError {
  return new KafkaError(
    'CODEC_UNAVAILABLE',
    `Compression with ${type} needs the package ${packageName}, which did not load. Install klamm on the ` +
      'platform that runs it, without --omit=optional. If the application is bundled, ship that package in a ' +
      `node_modules folder beside the bundle. The cause: ${messageOf(cause)}`,
    { cause },
  );
}
