/** Checks the tests that the docs cite, in this form: `test/unit/example.test.ts`: "the title of a test". */
import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { PAGES } from '../support/manual.js';

const CITATION = /`(test\/[^`]+\.ts)`:\s+"([^"]+)"/g;

/** The first argument of `it(…)` or `test(…)`, also behind `.each(…)` and the like. */
const TITLE =
  /(?<![.\w])(?:it|test)(?:\.(?:each|for|runIf|skipIf)\([^]*?\)|\.concurrent)?\(\s*(['"`])((?:\\.|(?!\1).)*)\1/g;

const read = (path: string) => readFileSync(path, 'utf8');
const unescaped = (text: string) => text.replace(/\\(.)/g, '$1');

const titlesIn = (source: string) => Array.from(source.matchAll(TITLE), (match) => unescaped(match[2]));

function citationsIn(page: string) {
  return Array.from(page.matchAll(CITATION), ([, file, text]) => ({
    title: unescaped(text).replace(/\s*\n\s*/g, ' '),
    file,
  }));
}

it('finds the test that each citation in the docs names', () => {
  const citations = PAGES.flatMap((page) => citationsIn(read(page)));

  expect(citations.length).toBeGreaterThan(0);
  expect(citations.filter(({ title, file }) => !titlesIn(read(file)).includes(title))).toEqual([]);
});

it('takes only whole titles of tests that run', () => {
  const source = `
    describe.each([1])('a suite', () => {
      it('plain', () => expect(/a/.test('an argument')));
      it.skip('skipped', () => {});
      test.each([f(1)])(
        "a table's %s", () => {});
    });`;

  expect(titlesIn(source)).toEqual(['plain', "a table's %s"]);
});
