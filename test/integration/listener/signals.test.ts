import { describe, expect, inject, it, onTestFinished } from 'vitest';
import { stage } from '../../support/listeners.js';
import { launch } from '../../support/processes.js';
import { until } from '../../support/wait.js';

/** Its handler returns only once the signal has come. */
const PROGRAM = `
  import { Kafka, KafkaApplication } from 'klamm';

  const [bootstrapServers, id, topics, extra] = process.argv.slice(1);
  const app = new KafkaApplication(new Kafka({ bootstrapServers }), { gracefulShutdown: true });
  if (extra === 'stays busy') setInterval(() => {}, 1000);

  const listener = app.listen({ id, topics, autoOffsetReset: 'earliest' }, async (value) => {
    console.log('handling', value);
    while (listener.state !== 'stopping') await new Promise((resolve) => setTimeout(resolve, 10));
    if (extra === 'gets the signal twice') process.kill(process.pid, 'SIGTERM');
  });

  await app.start();
`;

describe('gracefulShutdown', () => {
  it.each([
    ['has nothing else to do', 0],
    ['stays busy', 'SIGTERM'],
    ['gets the signal twice', 0],
  ])('finishes the call, commits, leaves and ends a process that %s', async (extra, status) => {
    const { kafka, id, topic, send, committed } = await stage();
    const args = ['--input-type=module', '--eval', PROGRAM, inject('bootstrapServers'), id, topic, extra];
    const { child, output, ended } = launch(process.execPath, args);
    onTestFinished(() => void child.kill('SIGKILL'));

    await send(['a', 'b']);
    await until(() => output.stdout || output.stderr);
    child.kill('SIGTERM');

    expect(await ended).toEqual({ status, stdout: 'handling a\n', stderr: '' });
    expect(await committed()).toEqual([1]);
    expect((await kafka.admin.describeGroups([id]))[0].members).toEqual([]);
  });
});
