/** A short run of `npm run fuzz`, and what longer ones have found. */
import { expect, it } from 'vitest';
import { loadFuzzer } from '../../fuzz/fuzzer.js';
import { TARGETS } from '../../fuzz/targets.js';
import { deadLetterHeaders } from '../../../src/listener/records/failure-headers.js';
import { crc32c } from '../../../src/protocol/records/crc32c.js';
import * as layout from '../../../src/protocol/records/layout.js';
import { seed } from '../../support/seed.js';
import { readRecords, writeBatch } from './batches.js';

it('meets damaged copies of real traffic with nothing worse than a typed error', async () => {
  const caseAt = await loadFuzzer(seed);
  const reached = new Set<string>();

  for (let index = 0; index < 800; index++) {
    const { target, run } = caseAt(index);
    if ((await run()) === 'accepted') reached.add(target);
  }

  expect([...reached].sort()).toEqual(Object.keys(TARGETS).sort());
});

it('can dead-letter a record whose timestamp is the largest long', async () => {
  const batch = await writeBatch([{ timestamp: 0, key: null, value: null, headers: [] }]);
  batch.writeBigInt64BE(2n ** 63n - 1n, layout.BASE_TIMESTAMP);
  batch.writeUInt32BE(crc32c(batch, layout.ATTRIBUTES, batch.length), layout.CRC);

  const [record] = await readRecords(batch);
  const headers = deadLetterHeaders({ record, error: 'refused', groupId: undefined });

  expect(headers.get('kafka_dlt-original-timestamp').readBigInt64BE()).toBe(2n ** 63n - 1n);
});
