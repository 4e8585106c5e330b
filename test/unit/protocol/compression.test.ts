import { createCipheriv } from 'node:crypto';
import fc from 'fast-check';
import { compressFrameSync } from 'lz4-napi';
import { compressSync as rawSnappy } from 'snappy';
import { describe, expect, it, vi } from 'vitest';
import { ProtocolError } from '../../../src/support/errors.js';
import { nativeCodec } from '../../../src/protocol/records/compression/codec.js';
import { compress, COMPRESSION_TYPES, decompress } from '../../../src/protocol/records/compression/index.js';
import { seed } from '../../support/seed.js';

const CODECS = ['gzip', 'snappy', 'lz4', 'zstd'] as const;
type CodecName = (typeof CODECS)[number];

const MIB = 1024 * 1024;
const CORRUPT = { name: 'ProtocolError', code: 'CORRUPT_BATCH' };
const TOO_LARGE = {
  name: 'ProtocolError',
  code: 'DECOMPRESSED_TOO_LARGE',
  message: expect.stringContaining('maxDecompressedBytes'),
};

/** What the Compression classes of kafka-clients 4.4 make of SAMPLE. */
const SAMPLE = Buffer.from('klamm '.repeat(20));
const FROM_JAVA = {
  gzip: hex('1f8b08000000000000ffcbce49cccd55c8a63b0900270a056578000000'),
  snappy: hex('82534e415050590000000001000000010000000e78146b6c616d6d20fe0600c60600'),
  lz4: hex('04224d18604082100000006f6b6c616d6d2006005a506c616d6d2000000000'),
  zstd: hex('28b52ffd00586c0000306b6c616d6d2001002f692902010000'),
};

function hex(text: string): Buffer {
  return Buffer.from(text.replaceAll(' ', ''), 'hex');
}

function noise(length: number): Buffer {
  return createCipheriv('aes-128-ctr', Buffer.alloc(16), Buffer.alloc(16)).update(Buffer.alloc(length));
}

/** Compresses to about half. */
function text(length: number): Buffer {
  return Buffer.from(noise(length).toString('hex', 0, length / 2 + 1)).subarray(0, length);
}

async function unpack(type: CodecName, data: Buffer, maxBytes = 64 * MIB): Promise<Buffer> {
  return decompress(type, data, maxBytes);
}

/** `toEqual` is too slow for megabytes. */
function expectSameBytes(actual: Buffer, expected: Buffer): void {
  expect({ length: actual.length, same: actual.equals(expected) }).toEqual({
    length: expected.length,
    same: true,
  });
}

const payloads = fc
  .array(fc.tuple(fc.uint8Array({ minLength: 1, maxLength: 40 }), fc.nat(20_000)), { maxLength: 12 })
  .map((runs) => Buffer.concat(runs.map(([pattern, length]) => Buffer.alloc(length, pattern))));

it('lists the types by their id in a batch', () => {
  expect(COMPRESSION_TYPES).toEqual(['none', 'gzip', 'snappy', 'lz4', 'zstd']);
});

describe.each(CODECS)('%s', (type) => {
  it('reads what Java writes', async () => {
    expect(await unpack(type, FROM_JAVA[type])).toEqual(SAMPLE);
  });

  it('gives back any payload, with a limit of exactly its size', async () => {
    await fc.assert(
      fc.asyncProperty(payloads, async (payload) => {
        expectSameBytes(await unpack(type, await compress(type, payload), payload.length), payload);
      }),
      { seed, numRuns: 50, examples: [[Buffer.alloc(0)], [noise(200_000)], [text(65_537)]] },
    );
  });

  it('hands large work to the thread pool', async () => {
    const payload = text(3 * MIB);
    await compress(type, SAMPLE);

    const packed = compress(type, payload);
    expect(packed).toBeInstanceOf(Promise);

    const unpacked = decompress(type, await packed, payload.length);
    expect(unpacked).toBeInstanceOf(Promise);
    expectSameBytes(await unpacked, payload);
  });

  it('shares no memory with its input, even when that does not compress', async () => {
    const payload = noise(5000);
    const packed = await compress(type, payload);
    payload.fill(0);

    const unpacked = await unpack(type, packed);
    packed.fill(0);
    expectSameBytes(unpacked, noise(5000));
  });

  it('reads streams that follow one another', async () => {
    for (const first of [text(100), text(3 * MIB)]) {
      const packed = Buffer.concat([await compress(type, first), FROM_JAVA[type]]);
      const whole = Buffer.concat([first, SAMPLE]);

      expectSameBytes(await unpack(type, packed, whole.length), whole);
      await expect(unpack(type, packed, whole.length - 1)).rejects.toMatchObject(TOO_LARGE);
    }
  });

  it('refuses input that is cut at any byte', async () => {
    for (const packed of [await compress(type, text(300)), FROM_JAVA[type]]) {
      for (let length = 0; length < packed.length; length++) {
        // A xerial header with no blocks is how Java writes nothing.
        if (type === 'snappy' && length === 16) continue;
        await expect(unpack(type, packed.subarray(0, length))).rejects.toMatchObject(CORRUPT);
      }
    }
  });

  it('meets damaged input with a protocol error, or with output within the limit', async () => {
    const original = await compress(type, Buffer.concat([text(150), SAMPLE]));
    const damages = fc.array(fc.tuple(fc.nat(original.length - 1), fc.nat(255)), {
      minLength: 1,
      maxLength: 4,
    });

    await fc.assert(
      fc.asyncProperty(damages, async (damage) => {
        const packed = Buffer.from(original);
        for (const [at, byte] of damage) packed[at] = byte;

        return unpack(type, packed, 1000).then(
          (output) => output.length <= 1000,
          (error: unknown) => error instanceof ProtocolError,
        );
      }),
      { seed, numRuns: 500 },
    );
  });

  it('refuses output past the limit', async () => {
    for (const length of [1, 70_000, 3 * MIB]) {
      const packed = await compress(type, Buffer.alloc(length, 'klamm'));
      await expect(unpack(type, packed, length - 1)).rejects.toMatchObject(TOO_LARGE);
    }
  });

  it('refuses half a gibibyte of zeros without allocating it', async () => {
    const piece = await compress(type, Buffer.alloc(MIB));
    const packed = Buffer.concat(Array.from({ length: 512 }, () => piece));
    const before = process.memoryUsage.rss();

    await expect(unpack(type, packed, 2 * MIB)).rejects.toMatchObject(TOO_LARGE);
    expect(process.memoryUsage.rss() - before).toBeLessThan(64 * MIB);
  });
});

it.each(['gzip', 'snappy', 'lz4'] as const)('%s does small work without a promise', async (type) => {
  await compress(type, SAMPLE);

  expect(compress(type, text(16_384))).toBeInstanceOf(Buffer);
  expect(decompress(type, FROM_JAVA[type], MIB)).toEqual(SAMPLE);
});

it.each(['lz4', 'zstd'] as const)(
  '%s passes over skippable frames, but not over stray bytes',
  async (type) => {
    const skippable = hex('5a2a4d18 03000000 010203');

    expect(await unpack(type, Buffer.concat([skippable, FROM_JAVA[type], skippable]))).toEqual(SAMPLE);
    await expect(unpack(type, Buffer.concat([FROM_JAVA[type], hex('01020304')]))).rejects.toMatchObject(
      CORRUPT,
    );
  },
);

describe('snappy framing', () => {
  it('is written as Java writes it, in blocks of 32 KiB', async () => {
    const payload = text(40_000);
    const blocks = [payload.subarray(0, 32_768), payload.subarray(32_768)].flatMap((piece) => {
      const block = rawSnappy(piece);
      return [hex(block.length.toString(16).padStart(8, '0')), block];
    });

    const expected = Buffer.concat([FROM_JAVA.snappy.subarray(0, 16), ...blocks]);
    expectSameBytes(await compress('snappy', payload), expected);
  });

  it('may be absent, as from librdkafka', async () => {
    expectSameBytes(await unpack('snappy', rawSnappy(text(100_000))), text(100_000));
  });

  it('does not trust a size that the block cannot hold', async () => {
    await expect(unpack('snappy', hex('ffffffff0f 0041'), Infinity)).rejects.toMatchObject(CORRUPT);
  });
});

describe('LZ4 frames', () => {
  it('are written with independent blocks', async () => {
    for (const length of [10, 500_000]) expect((await compress('lz4', text(length)))[4]).toBe(0x60);
  });

  it('have their checksums verified', async () => {
    const packed = compressFrameSync(SAMPLE, { blockChecksums: true, contentChecksum: true });
    expect(await unpack('lz4', packed)).toEqual(SAMPLE);

    packed.write('K', packed.indexOf('klamm'));
    await expect(unpack('lz4', packed)).rejects.toMatchObject(CORRUPT);
  });

  it('lose nothing silently after an empty block', async () => {
    const frame = (blocks: string): Buffer => hex(`04224d18 604082 ${blocks} 00000000`);

    expect(await unpack('lz4', frame('01000080 41 00000080'))).toEqual(Buffer.from('A'));
    await expect(unpack('lz4', frame('00000080 01000080 41'))).rejects.toMatchObject(CORRUPT);
    await expect(unpack('lz4', frame('01000000 00 01000080 41'))).rejects.toMatchObject(CORRUPT);
  });
});

describe('zstd frames', () => {
  /** A gibibyte, as runs of 128 KiB. */
  const runs = '020010 00'.repeat(8191) + '030010 00';

  it('may declare their size', async () => {
    expect(await unpack('zstd', hex('28b52ffd 20 05 2b0000 41'))).toEqual(Buffer.from('AAAAA'));
  });

  it('are held to the limit when they declare no size', async () => {
    await expect(unpack('zstd', hex(`28b52ffd 00 58 ${runs}`), MIB)).rejects.toMatchObject(TOO_LARGE);
  });

  it('are refused when they declare the wrong size', async () => {
    await expect(unpack('zstd', hex('28b52ffd 80 58 ffffff7f 2b0000 41'))).rejects.toMatchObject(CORRUPT);
    await expect(unpack('zstd', hex(`28b52ffd 80 58 05000000 ${runs}`), MIB)).rejects.toThrow(ProtocolError);
  });
});

it('names a native package that does not load', async () => {
  const codec = nativeCodec('lz4', './absent-package.js', vi.fn<() => never>());

  await expect(codec.decompress(SAMPLE, MIB)).rejects.toMatchObject({
    code: 'CODEC_UNAVAILABLE',
    message: expect.stringMatching(/absent-package.*--omit=optional/),
  });
});
