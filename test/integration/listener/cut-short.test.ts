import { once } from 'node:events';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { BatchRecordError } from '../../../src/index.js';
import { Lane } from '../../../src/listener/scheduling/lane.js';
import { createTopic, readAll } from '../../support/kafka.js';
import { fail, gate, stage } from '../../support/listeners.js';
import { until } from '../../support/wait.js';

describe('a call that returns early because its signal aborted', () => {
  it.each(['handler', 'errorHandler', 'recover', 'transaction'])(
    'leaves its record uncommitted: %s',
    async (where) => {
      const { kafka, app, options, send, committed } = await stage();
      const out = await createTopic(kafka);
      const entered = gate();
      const giveUp = ({ signal }) => (entered.open(), once(signal, 'abort'));

      const [extra, onSlow] = {
        handler: [{}, giveUp],
        errorHandler: [{ errorHandler: (_error, context) => giveUp(context) }, () => fail()],
        recover: [{ retry: { attempts: 1 }, recover: (_r, _e, context) => giveUp(context) }, () => fail()],
        transaction: [
          { transactional: true },
          (context) => context.tx.send({ topic: out, value: 'half' }).then(() => giveUp(context)),
        ],
      }[where];

      // The hook gives the call time to end before the last commit.
      const onPartitionsRevoked = () => committed();

      app.listen({ ...options, ...extra, onPartitionsRevoked }, (value, context) =>
        value === 'slow' ? onSlow(context) : undefined,
      );

      await send(['ok', 'slow']);
      await app.start();
      await entered.passed;
      await app.stop({ timeoutMs: 0 });

      expect(await committed()).toEqual([1]);
      expect(await readAll(kafka, out)).toEqual([]);
    },
  );
});

describe('a batch that was gathered from partitions in turn', () => {
  it('is in the order of byPartition(), so that naming a record commits none that was not reached', async () => {
    const { app, options, send, untilCommitted } = await stage({ partitions: 2 });
    const handled = [];
    let taken = 0;

    const batch = { maxSize: 3, maxWaitMs: 60_000 };
    app.listen({ ...options, batch, retry: { attempts: 1 }, recover: 'skip' }, (_values, { byPartition }) => {
      for (const record of byPartition().flatMap(({ records }) => records)) {
        if (record.value === 'bad') throw new BatchRecordError(record, new Error('boom'));
        handled.push(record.value);
      }
    });

    const take = vi.spyOn(Lane.prototype, 'take');
    onTestFinished(() => take.mockRestore());
    await app.start();

    for (const [partition, value] of [
      [0, 'a'],
      [1, 'b'],
      [0, 'bad'],
    ]) {
      await send([{ partition, value }]);
      taken++;
      await until(() => take.mock.calls.length === taken);
    }

    await untilCommitted(2, 1);
    expect(handled).toEqual(['a', 'b']);
  });
});
