/** Finds the pages of the manual and the code blocks in them. */
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';

/** The pages that are written by hand. */
export const PAGES = [
  ...['README.md', 'CONTRIBUTING.md'].filter((path) => existsSync(path)),
  ...readdirSync('docs')
    .filter((name) => name.endsWith('.md'))
    .map((name) => join('docs', name)),
];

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
