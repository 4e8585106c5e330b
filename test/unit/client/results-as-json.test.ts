/** `JSON.stringify` refuses a bigint, and works all the same on what klamm returns, throws or reports. */
import { inspect } from 'node:util';
import { expect, it } from 'vitest';
import { take } from '../../support/kafka.js';
import { failureOf } from '../../support/network.js';
import { until } from '../../support/wait.js';
import { collect, ORDERS, READER, setUp } from '../telemetry/support.js';

const viaJson = (value) => JSON.parse(JSON.stringify(value));
const topic = 'orders';

it('writes the result of a send, which is otherwise plain data', async () => {
  const { producer, app } = await setUp();
  const record = { topic, value: 'v', timestamp: 5 };
  const plain = { topic, partition: 0, offset: 0n, timestamp: 5 };
  const result = await producer.send(record);

  expect(result).toStrictEqual(plain);
  expect(inspect(result)).toBe(inspect(plain));
  expect(viaJson(result)).toEqual({ ...plain, offset: '0' });
  expect(viaJson(await app.template().sendAll([record]))).toMatchObject([{ offset: '1' }]);

  const failure = await failureOf(producer.sendAll([record, { topic, value: undefined }]));
  expect(viaJson(failure.results)).toMatchObject([{ offset: '2' }, { code: 'INVALID_OPTION' }]);
});

it('writes the offsets that the admin client gives', async () => {
  const { kafka, send } = await setUp();
  const { admin } = kafka;
  const place = { topic, partition: 0 };
  await send('a', 'b', 'c');

  expect(viaJson(await admin.listOffsets([{ topic, at: 'end' }]))).toMatchObject([{ offset: '3' }]);
  expect(viaJson(await admin.setGroupOffsets('g', [{ ...place, offset: 2n }]))).toMatchObject([
    { offset: '2' },
  ]);
  expect(viaJson(await admin.listGroupOffsets('g'))).toMatchObject([{ offset: '2' }]);
  expect(viaJson(await admin.listGroupLag('g'))).toMatchObject([{ lag: '1' }]);
  expect(viaJson(await admin.setShareGroupOffsets('s', [{ ...place, offset: 1n }]))).toMatchObject([
    { offset: '1' },
  ]);
  expect(viaJson(await admin.listShareGroupOffsets('s'))).toMatchObject([{ startOffset: '1' }]);
  expect(viaJson(await admin.deleteRecords([{ ...place, before: 1n }]))).toMatchObject([{ offset: '1' }]);
});

it('writes what onDataLoss is told', async () => {
  const { kafka, send } = await setUp();
  const losses = [];
  await send('a', 'b');
  await kafka.admin.setGroupOffsets(READER.groupId, [{ topic, partition: 0, offset: 0n }]);
  await kafka.admin.deleteRecords([{ topic, partition: 0, before: 1n }]);

  await take(kafka.consumer({ ...READER, onDataLoss: (loss) => losses.push(loss) }), 1);
  expect(viaJson(losses)).toMatchObject([{ offset: '0', resumedAt: '1' }]);
});

it("writes diagnostic events, with no more than the message of the user's error", async () => {
  const { app, send } = await setUp();
  const [sends, calls, skips, commits] = ['send:end', 'process:end', 'skip', 'commit'].map((name) =>
    collect(`klamm:${name}`),
  );
  const error = Object.assign(new Error('No.'), { password: 'secret' });

  await send('a');
  app.listen({ ...ORDERS, retry: { attempts: 1 }, recover: 'skip' }, () => Promise.reject(error));
  await app.start();
  await until(() => commits.some(({ offsets }) => offsets[0].offset === 1n));

  expect(viaJson(sends)).toMatchObject([{ offset: '0' }]);
  expect(viaJson(calls)).toMatchObject([{ records: [{ offset: '0' }], error: { message: 'No.' } }]);
  expect(viaJson(skips)).toMatchObject([{ record: { offset: '0' } }]);
  expect(viaJson(commits).at(-1)).toMatchObject({ offsets: [{ offset: '1' }] });
  expect(JSON.stringify([calls, skips])).not.toContain('secret');
});
