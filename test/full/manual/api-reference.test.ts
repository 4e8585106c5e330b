import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import * as klamm from '../../../src/index.js';
import * as opentelemetry from '../../../src/opentelemetry/index.js';
import * as testing from '../../../src/testing/index.js';
import { anchorsIn, GENERATED_PAGES } from '../../support/manual.js';
import { outputOf } from '../../support/processes.js';

const read = (...path: string[]) => readFileSync(join(...path), 'utf8');

it('has an API reference that matches the doc comments (to update it: npm run api-docs)', async () => {
  const fresh = mkdtempSync(join(tmpdir(), 'klamm-api-docs-'));
  onTestFinished(() => rmSync(fresh, { recursive: true, force: true }));

  await outputOf(process.execPath, ['scripts/api-docs/main.js', fresh]);
  const names = readdirSync(fresh);

  expect(readdirSync('docs/api')).toEqual(names);
  expect(names.filter((name) => read('docs/api', name) !== read(fresh, name))).toEqual([]);
});

it('has a section in the API reference for every exported value', () => {
  const anchors = GENERATED_PAGES.flatMap((page) => anchorsIn(read(page)));
  const names = [klamm, testing, opentelemetry].flatMap((entryPoint) => Object.keys(entryPoint));

  expect(names.filter((name) => !anchors.includes(name.toLowerCase()))).toEqual([]);
});
