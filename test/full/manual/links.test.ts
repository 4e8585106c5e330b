/** Checks the manual's links against the files in the tarball. test/unit/docs.test.ts checks them in the checkout. */
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { deadLinksIn, GENERATED_PAGES, PAGES } from '../../support/manual.js';
import { packWorkingTree } from '../../support/package.js';

it('ships every page of the manual, and every file that a page links to', async () => {
  const scratch = await mkdtemp(join(tmpdir(), 'klamm-links-'));
  onTestFinished(() => rm(scratch, { recursive: true, force: true }));

  const { files } = await packWorkingTree(scratch);
  const isShipped = (path: string) => files.includes(path);
  const pages = [...PAGES, ...GENERATED_PAGES];

  expect(pages.filter((page) => !isShipped(page))).toEqual([]);
  expect(pages.flatMap((page) => deadLinksIn(page, isShipped).map((link) => `${page}: ${link}`))).toEqual([]);
});
