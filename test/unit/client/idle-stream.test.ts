/** `sendAll` ends on its signal, a failure or a close, even while its input has nothing to give. */
import { PassThrough } from 'node:stream';
import { describe, expect, it, vi } from 'vitest';
import { application } from '../../support/listeners.js';
import { failureOf } from '../../support/network.js';
import { never } from '../../support/proxy.js';
import { until } from '../../support/wait.js';
import { stage, topic } from '../error-codes/write-stage.js';

async function* oneThenIdle() {
  yield { topic, value: 'a' };
  await never();
}

describe.each([
  ['a producer', (kafka) => kafka.producer()],
  ['a template', (kafka) => application(kafka).template({ defaultTopic: topic, onSuccess: () => {} })],
])('sendAll of %s, with an idle input,', (_name, make) => {
  it("rejects with its signal's reason", async () => {
    const { kafka, count } = await stage();
    const [controller, reason] = [new AbortController(), new Error('Enough.')];
    const sending = failureOf(make(kafka).sendAll(oneThenIdle(), { signal: controller.signal }));

    await until(() => count('Produce') > 0);
    controller.abort(reason);
    expect(await sending).toBe(reason);
  });

  it('cancels a web stream, and unlocks it', async () => {
    const { kafka, count } = await stage();
    const controller = new AbortController();
    const cancel = vi.fn<() => void>();
    const stream = new ReadableStream({ start: (it) => it.enqueue({ topic, value: 'a' }), cancel });
    const sending = failureOf(make(kafka).sendAll(stream, { signal: controller.signal }));

    await until(() => count('Produce') > 0);
    controller.abort();
    await sending;

    await until(() => !stream.locked);
    expect(cancel).toHaveBeenCalledOnce();
  });

  it('sends a web stream to its end', async () => {
    const { kafka } = await stage();
    const stream = ReadableStream.from(['a', 'b'].map((value) => ({ topic, value })));

    expect(await make(kafka).sendAll(stream)).toBe(2);
    expect(stream.locked).toBe(false);
  });

  it('rejects when a record that it took fails', async () => {
    const { kafka, cluster } = await stage();
    cluster.failNext('Produce', 'INVALID_RECORD');

    expect(await failureOf(make(kafka).sendAll(oneThenIdle()))).toMatchObject({
      code: 'INVALID_RECORD',
      taken: 1,
    });
  });

  it('rejects when its sender closes, which still writes what was taken', async () => {
    const { kafka, count, written } = await stage();
    const sender = make(kafka);
    const sending = failureOf(sender.sendAll(oneThenIdle()));

    await until(() => count('Produce') > 0);
    await sender.close();
    expect(await sending).toMatchObject({ code: 'CLOSED' });
    expect(await written()).toEqual(['a']);
  });

  it('destroys a stream, so that it takes no record that would be lost', async () => {
    const { kafka } = await stage();
    const [input, controller] = [new PassThrough({ objectMode: true }), new AbortController()];
    const sending = failureOf(make(kafka).sendAll(input, { signal: controller.signal }));

    controller.abort();
    expect(await sending).toMatchObject({ name: 'AbortError' });
    expect(input.destroyed).toBe(true);
  });
});

it('tx.sendAll with an idle input ends when another call fails the transaction', async () => {
  const { kafka } = await stage();

  const transaction = kafka.producer({ transactionalId: 't' }).transaction(async (tx) => {
    const sending = tx.sendAll(oneThenIdle());
    void tx.send({ topic, value: 'x'.repeat(2_000_000) });
    await sending;
  });

  expect(await failureOf(transaction)).toMatchObject({ code: 'RECORD_TOO_LARGE', outcome: 'aborted' });
});
