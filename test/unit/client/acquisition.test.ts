import { expect, it } from 'vitest';
import { AckType } from '../../../src/client/share/acknowledgements.js';
import { Acquisition } from '../../../src/client/share/acquisition.js';
import { writeBatch } from '../protocol/batches.js';

const TARGET = { topic: 'orders', topicId: '', partition: 0 };
const LIMITS = { checkCrcs: true, maxDecompressedBytes: 1 << 20, maxBatchElements: 100 };

/** Three batches of two records. */
function threeBatches() {
  const content = { timestamp: 0, key: null, value: 'v'.repeat(1000), headers: [] };

  return Promise.all(
    [0n, 2n, 4n].map(async (baseOffset) => {
      const batch = await writeBatch([content, content], 'gzip');
      batch.writeBigInt64BE(baseOffset);
      return batch;
    }),
  );
}

async function portionsOf(batches: Buffer[], maxBytes: number, firstOffset = 0n) {
  const ranges = [{ firstOffset, lastOffset: 5n, deliveryCount: 1 }];
  const acquisition = new Acquisition(TARGET, Buffer.concat(batches), ranges, LIMITS);
  const portions = [];

  while (!acquisition.isConsumed) {
    const { records, ...rest } = await acquisition.read(maxBytes);
    portions.push({ offsets: records.map(({ raw }) => raw.offset), ...rest });
  }

  return portions;
}

it('releases only the batch that is damaged, and delivers those after it', async () => {
  const batches = await threeBatches();
  batches[1][70] ^= 1;

  expect(await portionsOf(batches, Infinity)).toMatchObject([
    {
      offsets: [0n, 1n],
      autoAcks: [{ firstOffset: 2n, lastOffset: 3n, type: AckType.release }],
      error: { offset: 2n, nextOffset: 4n },
    },
    { offsets: [4n, 5n], autoAcks: [], error: undefined },
  ]);
});

it('reports acquired offsets in a batch that is cut short', async () => {
  const [first, second, third] = await threeBatches();

  expect(await portionsOf([first, second, third.subarray(0, -1)], Infinity)).toMatchObject([
    { autoAcks: [{ firstOffset: 4n, type: AckType.release }], error: { code: 'CORRUPT_BATCH', offset: 4n } },
  ]);
});

it('decompresses a portion at a time, and no batch of another member', async () => {
  const portions = await portionsOf(await threeBatches(), 1, 3n);
  expect(portions).toMatchObject([{ offsets: [3n] }, { offsets: [4n, 5n] }]);
});
