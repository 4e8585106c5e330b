// Listeners under each protocol, whose handlers sometimes fail, and beside each a member that comes and goes.
import { setTimeout as sleep } from 'node:timers/promises';
import { deadLetter, KafkaApplication } from '../../../dist/esm/index.js';
import { recordsFor, repeat } from './repeat.js';

const CLASSIC = { heartbeatIntervalMs: 500, sessionTimeoutMs: 10_000 };

const GROUPS = {
  eager: { ...CLASSIC, assignors: ['range'], retry: { attempts: 3, delayMs: 200, topics: true } },
  cooperative: { ...CLASSIC, assignors: ['cooperative-sticky'], parallel: { max: 20, ordering: 'key' } },
  'kip-848': { groupProtocol: 'consumer', ackMode: 'manual' },
  share: { share: true, parallel: { max: 20 } },
};

export default async function (context) {
  const { kafka, count, signal } = context;
  const topics = [{ name: 'work', partitions: 6 }];
  const app = new KafkaApplication(kafka, { topics });
  const visitors = new Map();

  for (const [groupId, own] of Object.entries(GROUPS)) {
    const options = {
      groupId,
      topics: 'work',
      retry: { attempts: 2, delayMs: 10 },
      recover: deadLetter(),
      ...own,
    };

    const handle = async (_value, { record, ack, signal: callSignal }) => {
      if (record.offset % 200n === 0n) throw new Error('This record always fails.');

      await sleep(1, undefined, { signal: callSignal });
      if (own.ackMode) await ack();
      count(`${groupId} records`);
    };

    count(`${groupId} records`, 0);
    app.listen({ ...options, id: groupId }, handle);
    visitors.set(groupId, app.listen({ ...options, id: `${groupId}-visitor`, autoStartup: false }, handle));
  }

  await app.start();
  repeat(context, 'sends', 200, () => app.template().sendAll(recordsFor('work', 40), { signal }));

  for (const [groupId, visitor] of visitors) {
    repeat(context, `${groupId} visits`, 2000, async () => {
      await visitor.start();
      await sleep(3000, undefined, { signal });
      await visitor.stop();
    });
  }
}
