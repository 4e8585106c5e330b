import { setImmediate as nextTurn } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { expect, it, onTestFinished } from 'vitest';
import { ListenerRun } from '../../../src/listener/container/listener-run.js';
import { application } from '../../support/listeners.js';
import { setUp } from './support.js';

const RESTARTS = 6;

it('a listener that is stopped and started again keeps nothing of its earlier runs', async () => {
  const { kafka } = await setUp();
  const listener = application(kafka).listen({ topicPartitions: [{ topic: 'a' }] }, () => {});
  const runs: WeakRef<ListenerRun>[] = [];

  // A spy would keep them alive.
  const start = Reflect.get(ListenerRun.prototype, 'start');
  onTestFinished(() => void (ListenerRun.prototype.start = start));

  ListenerRun.prototype.start = function (prepare) {
    runs.push(new WeakRef(this));
    return start.call(this, prepare);
  };

  for (let round = 0; round < RESTARTS; round++) {
    await listener.start();
    await listener.stop();
  }

  await nextTurn();
  setFlagsFromString('--expose-gc');
  runInNewContext('gc')();

  expect(runs).toHaveLength(RESTARTS);
  expect(runs.slice(0, RESTARTS / 2).filter((run) => run.deref())).toHaveLength(0);
});
