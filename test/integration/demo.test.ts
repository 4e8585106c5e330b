import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { basename, dirname, join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { endlessFile, fileWith, startDemo } from '../support/demo.js';
import { connect, range } from '../support/kafka.js';
import { scratchDirectory } from '../support/script.js';
import { until } from '../support/wait.js';

const MIB = 1024 * 1024;

/** The topics and groups that the run with this output has on the shared broker now. */
async function namesOf({ stdout }: { stdout: string }): Promise<string[]> {
  const [prefix] = /klamm-demo-[\w-]{36}/.exec(stdout)!;
  const { admin } = connect();
  const groups = (await admin.listGroups()).map(({ groupId }) => groupId);

  return [...(await admin.listTopics()), ...groups].filter((name) => name.startsWith(prefix));
}

async function expectNothingLeft(output: { stdout: string }) {
  await expect.poll(() => namesOf(output), { timeout: 30_000 }).toEqual([]);
}

function expectOneLineFailure({ status, stderr }, message: string | RegExp) {
  expect(stderr).toMatch(message);
  expect(stderr.trimEnd().split('\n')).toHaveLength(1);
  expect(status).toBe(1);
}

function expectOutageRiddenOut(stdout: string) {
  const steps = [...stdout.matchAll(/^ +[\d.]+ s +(.+)/gm)].map(([, step]) => step);
  const isFailedProbe = (step: string) => /^a probe with order \d+ fails$/.test(step);
  const failedCalls = Number(/while it was down: (\d+)/.exec(stdout)![1]);

  expect(steps.filter((step) => !isFailedProbe(step))).toEqual([
    'the payment service goes down',
    'the circuit breaker opens: connection refused (health: ready false, live true)',
    'the payment service is back',
    expect.stringMatching(/^a probe with order \d+ succeeds$/),
    'the circuit breaker closes (health: ready true, live true)',
    'order 130 is a dead letter: invalid card number',
  ]);
  expect(steps[2]).toSatisfy(isFailedProbe);
  // Ten failed calls open the breaker.
  expect(failedCalls).toBeGreaterThan(10);
  expect(failedCalls).toBeLessThan(40);
  expect(stdout).toContain('Dead letters: 1 (order 130)\nThe other 79 orders were billed once each');
}

it("bills every order once, keeps each customer's in order, rides out an outage, and cleans up", async () => {
  const result = await startDemo().ended;
  const billed = [...result.stdout.matchAll(/billed order +(\d+)/g)].map(([, id]) => Number(id));
  const ledger = [...result.stdout.matchAll(/ {2}orders (.+)/g)].map(([, ids]) => ids);

  expect(result).toMatchObject({ status: 0, stderr: '' });
  expect(billed.sort((a, b) => a - b)).toEqual(range(18).map((index) => index + 1));
  expect(ledger).toEqual(range(6).map((index) => `${index + 1}, ${index + 7}, ${index + 13}`));
  // One coffee, three teas and one pretzel.
  expect(result.stdout).toMatch(/ada +€13\.80/);
  expectOutageRiddenOut(result.stdout);
  await expectNothingLeft(result);
});

describe('a file', () => {
  it.each([
    [
      '100,000 lines',
      range(100_000)
        .map((index) => `line ${index}\n`)
        .join(''),
      '100,000 lines',
    ],
    [
      'a byte-order mark, CRLF, empty lines, invalid UTF-8 and no final newline',
      Buffer.from('\xef\xbb\xbfone\r\n\r\n\n\xff\xfe\x00\xc3\nlast', 'latin1'),
      '5 lines',
    ],
    ['nothing in it', '', '0 lines'],
    ['a line of 8 MiB', `short\n${'x'.repeat(8 * MIB - 1)}\nshort\n`, '3 lines'],
  ])('comes back unchanged with %s', async (_, content, count) => {
    const result = await startDemo([await fileWith(content)]).ended;

    expect(result).toMatchObject({ status: 0, stderr: '' });
    expect(result.stdout).toContain(`\n${count} came back unchanged`);
    expect(result.stdout).toContain(createHash('sha256').update(content).digest('hex'));
    expect(result.stdout).toMatch(/\n[\d,]+ lines a second/);
    await expectNothingLeft(result);
  });

  it('is looked for where the user ran npm', async () => {
    const path = await fileWith('one\n');
    const { stdout } = await startDemo([basename(path)], { INIT_CWD: dirname(path) }).ended;

    expect(stdout).toContain('\n1 line came back unchanged');
  });

  it('is refused at a line that is too long', async () => {
    const result = await startDemo([await fileWith(`short\n${'x'.repeat(8 * MIB + 1)}`)]).ended;

    expectOneLineFailure(result, 'Line 2 is longer than the 8 MiB');
    await expectNothingLeft(result);
  });

  it('leaves no topic or group after Ctrl-C', async () => {
    const demo = startDemo([await endlessFile()]);

    await until(() => demo.output.stdout.includes('Sending'));
    expect(await namesOf(demo.output)).toHaveLength(2);
    demo.pressCtrlC();

    expect(await demo.ended).toMatchObject({ status: 130, stderr: 'Interrupted.\n' });
    await expectNothingLeft(demo.output);
  });
});

describe('says in one line what is wrong with', () => {
  it.each([
    ['a missing file', (directory) => [join(directory, 'gone.txt')], /gone\.txt: there is no such file/],
    ['a directory', (directory) => [directory], /it is a directory/],
    ['two files', () => ['a', 'b'], /Give one file, not 2/],
    ['an unknown flag', () => ['--fast'], /Unknown option '--fast'/],
  ])('%s, before it starts a broker', async (_, argsIn, message) => {
    const result = await startDemo(argsIn(await scratchDirectory()), { KAFKA_BOOTSTRAP_SERVERS: '' }).ended;

    expectOneLineFailure(result, message);
    expect(result.stdout).toBe('');
  });

  it('a broker that cannot be reached', async () => {
    const server = createServer().listen(0, '127.0.0.1');
    await once(server, 'listening');
    const address = `127.0.0.1:${(server.address() as AddressInfo).port}`;
    await once(server.close(), 'close');

    const result = await startDemo([], { KAFKA_BOOTSTRAP_SERVERS: address }).ended;

    expectOneLineFailure(result, new RegExp(`${address}.*Correct KAFKA_BOOTSTRAP_SERVERS`));
  });
});
