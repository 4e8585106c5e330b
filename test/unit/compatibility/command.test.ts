/** These read the built package, which `npm test` builds first. */
import { join } from 'node:path';
import { beforeAll, describe, expect, it } from 'vitest';
import { outputOf } from '../../support/processes.js';
import { RELEASES, unpack } from '../../support/releases.js';

async function commandIn(folder) {
  const args = ['test/unit/compatibility/list-commands.js', join(folder, 'dist/bundle/cli.js')];
  return JSON.parse(await outputOf(process.execPath, args));
}

/** What would make a command line that worked with `old` fail, or mean something else. */
function breaksOf(old, now, path = 'klamm'): string[] {
  if (!now) return [`${path} is removed`];

  const inputs = Object.keys({ ...old.inputs, ...now.inputs }).flatMap((name) => {
    const change = changeOf(old.inputs[name], now.inputs[name]);
    return change ? [`${path} ${name} ${change}`] : [];
  });

  const inner = Object.keys(old.commands).map((name) =>
    breaksOf(old.commands[name], now.commands[name], `${path} ${name}`),
  );
  return [...inputs, ...inner.flat()];
}

function changeOf(old, now): string | undefined {
  if (!now) return 'is removed';
  if (now.required && !old?.required) return 'is now required';
  if (!old) return undefined;

  // Even an optional value is a change, since the flag would take the argument that follows it.
  if (old.value !== now.value && !(old.value === 'needed' && now.value === 'optional'))
    return 'takes its value differently';
  if (old.variadic && !now.variadic) return 'takes only one value';
  if (now.choices && !old.choices?.every((choice) => now.choices.includes(choice)))
    return 'has fewer choices';
  return old.default !== undefined && old.default !== now.default ? 'has another default' : undefined;
}

describe.each(RELEASES)('the command of release $version', (release) => {
  const folder = join(unpack(release), 'package');
  let old;

  beforeAll(async () => void (old = await commandIn(folder)), 60_000);

  it('keeps every subcommand, argument and flag', async () => {
    expect(breaksOf(old, await commandIn('.'))).toEqual([]);
  });

  it.each([
    ['klamm replay is removed', ({ commands }) => delete commands.replay],
    [
      'klamm consume --from-beginning is removed',
      ({ commands }) => delete commands.consume.inputs['--from-beginning'],
    ],
    ['klamm topics list -b is removed', ({ commands }) => delete commands.topics.commands.list.inputs['-b']],
    [
      'klamm produce --new is now required',
      ({ commands }) => (commands.produce.inputs['--new'] = { required: true }),
    ],
    [
      'klamm consume --json takes its value differently',
      ({ commands }) => (commands.consume.inputs['--json'].value = 'optional'),
    ],
    [
      'klamm consume --group has fewer choices',
      ({ commands }) => (commands.consume.inputs['--group'].choices = ['a']),
    ],
  ])('is compared so that this shows: %s', (finding, plant) => {
    const changed = structuredClone(old);
    plant(changed);

    expect(breaksOf(old, changed)).toEqual([finding]);
  });
});
