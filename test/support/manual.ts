/** Finds the pages of the manual, and the code blocks and links in them. */
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

/** The pages that are not generated. */
export const PAGES = [
  'README.md',
  'CONTRIBUTING.md',
  ...readdirSync('docs')
    .filter((name) => name.endsWith('.md'))
    .map((name) => join('docs', name)),
];

export const GENERATED_PAGES = readdirSync('docs/api').map((name) => join('docs/api', name));

export interface CodeBlock {
  readonly language: string;
  /** Whatever follows the language on the opening fence. */
  readonly label: string;
  readonly code: string;
  /** The line of the opening fence, counted from 1. */
  readonly line: number;
}

export function codeBlocksIn(markdown: string): CodeBlock[] {
  return Array.from(markdown.matchAll(/^ *```(\w*) *(.*)\n([^]*?)^ *```/gm), (match) => ({
    language: match[1],
    label: match[2],
    code: match[3],
    line: markdown.slice(0, match.index).split('\n').length,
  }));
}

const withoutCodeBlocks = (markdown: string) => markdown.replace(/^ *```[^]*?^ *```/gm, '');

/** Returns the anchors that GitHub gives the headings, where a repeated heading gets a number. */
export function anchorsIn(markdown: string): string[] {
  const counts = new Map<string, number>();

  return (withoutCodeBlocks(markdown).match(/(?<=^#+ ).*/gm) ?? []).map((heading) => {
    const slug = heading
      .toLowerCase()
      .replace(/\]\([^)]*\)|[^\p{L}\p{N}_ -]/gu, '')
      .replaceAll(' ', '-');
    const count = counts.get(slug) ?? 0;

    counts.set(slug, count + 1);
    return count === 0 ? slug : `${slug}-${count}`;
  });
}

/** Returns the targets of a page's relative links that lead to a missing file or heading. */
export function deadLinksIn(page: string, exists: (path: string) => boolean): string[] {
  const prose = withoutCodeBlocks(readFileSync(page, 'utf8')).replace(/`[^`\n]*`/g, '');
  const links = new Set(prose.match(/(?<=\]\()(?!https?:)[^)\s]+/g));

  return [...links].filter((link) => {
    const [path, anchor] = link.split('#');
    const target = path ? join(dirname(page), path) : page;

    if (!exists(target)) return true;
    return anchor !== undefined && !anchorsIn(readFileSync(target, 'utf8')).includes(anchor);
  });
}
