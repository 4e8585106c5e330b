import { existsSync, readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { anchorsIn, deadLinksIn, GENERATED_PAGES, PAGES } from '../support/manual.js';

const read = (path) => readFileSync(path, 'utf8');

describe('the docs', () => {
  it('name a test that exists for every KIP that they tick', () => {
    const ticks = [...read('docs/kips.md').matchAll(/✓\s*\|\s*`(.+?)`\s*\|\s*(.+?)\s*\|/g)];
    const missing = ticks.filter(([, file, title]) => !read(`test/${file}.test.ts`).includes(title));

    expect(ticks).toHaveLength(read('docs/kips.md').split('✓').length - 1);
    expect(missing.map(([row]) => row)).toEqual([]);
  });

  it('are all linked from the README', () => {
    const manual = read('README.md').split('## Manual')[1];
    const pages = [...PAGES.filter((page) => page !== 'README.md'), 'docs/api/README.md'];

    expect(pages.filter((page) => !manual.includes(`(${page})`))).toEqual([]);
  });

  it.each([...PAGES, ...GENERATED_PAGES])('have no broken link in %s', (page) => {
    expect(deadLinksIn(page, existsSync)).toEqual([]);
  });
});

it('numbers the anchors of repeated headings, and takes no comment in a code block for a heading', () => {
  const page = '# `send()` & more\n```sh\n# a comment\n```\n## Example\n## Example\n';

  expect(anchorsIn(page)).toEqual(['send--more', 'example', 'example-1']);
});
