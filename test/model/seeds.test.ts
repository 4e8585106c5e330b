import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { seed as firstSeed } from '../support/seed.js';

const SEEDS = 400;

async function modelCheck(args: string[], env = {}) {
  const child = spawn(process.execPath, ['test/model/main.js', ...args], { env: { ...process.env, ...env } });
  const [output, errors, [status]] = await Promise.all([
    text(child.stdout),
    text(child.stderr),
    once(child, 'exit'),
  ]);

  return { status, output: output + errors };
}

test('listeners and consumers keep every rule of the model check', async () => {
  const { status, output } = await modelCheck(['--seeds', `${firstSeed}-${firstSeed + SEEDS - 1}`]);

  expect(output).toMatch(new RegExp(`^${SEEDS} of ${SEEDS} seeds pass`));
  expect(status).toBe(0);
});

test('a seed runs the same way each time', async () => {
  const run = () => modelCheck(['--seeds', String(firstSeed), '--trace']);
  const first = await run();

  expect(first.output).toContain('stored in-');
  expect(await run()).toEqual(first);
});

test('a planted fault is found, shrunk to one record, and comes back by the printed command', async () => {
  const planted = { KLAMM_MODEL_SOURCE: 'test/model/planted' };
  const found = await modelCheck(['--seeds', '1-30', '--rule', 'lost'], planted);
  const [, json] = /node test\/model\/main\.js --trace --scenario '(.+)'/.exec(found.output)!;

  expect(found.status).toBe(1);
  expect(JSON.parse(json).records).toHaveLength(1);

  expect(await modelCheck(['--scenario', json], planted)).toEqual({
    status: 1,
    output: expect.stringMatching(/^lost: /),
  });
  expect(await modelCheck(['--scenario', json])).toEqual({ status: 0, output: 'All rules hold.\n' });
});
