/**
 * Compiles every `ts` and `js` code block of the manual, and of the doc comments in src/, against the packed package.
 *
 * A block in a page must import whatever it uses from a package. Without showing them, it may use only the reader's
 * own objects, which test/fixtures/samples/application.d.ts declares. A block in a doc comment may also use klamm's
 * exports without importing them. A block whose first line is a file name, such as `// billing.ts`, can be imported
 * by the other blocks of its page.
 *
 * To check one page, or the doc comments (`-t src/`), without a broker:
 *
 *     npx vitest run --project manual snippets -t docs/listeners.md
 */
import {
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { codeBlocksIn, PAGES } from '../../support/manual.js';
import { packWorkingTree, ROOT } from '../../support/package.js';
import { launch, outputOf } from '../../support/processes.js';

const FIXTURES = 'test/fixtures/samples';
const EXTENSIONS = { ts: 'ts', typescript: 'ts', js: 'js', javascript: 'js' };

/** JavaScript has no annotations, so a missing one is no mistake. */
const UNTYPED_JAVASCRIPT = /\.js\(.*error TS70(05|06|31|34):/;

const read = (path: string) => readFileSync(path, 'utf8');

/** Each snippet becomes a module in a folder named after its source, with the line numbers that it has there. */
function snippetsIn(source: string, markdown: string) {
  return codeBlocksIn(markdown)
    .filter(({ language }) => language in EXTENSIONS)
    .map(({ language, code, line }) => {
      const name = /^\/\/ ([\w./-]+\.[jt]s)\n/.exec(code)?.[1] ?? `${line}.${EXTENSIONS[language]}`;
      return { path: join(source, name), code: `${'\n'.repeat(line)}${code}export {};\n` };
    });
}

/** Keeps only the text of the doc comments, on the lines where it was. */
function docCommentsOf(source: string): string {
  return source.replace(/\/\*\*[^]*?\*\/|[^\n/]+|\//g, (text) =>
    text.startsWith('/**') ? text.replace(/^ *\* ?/gm, '') : '',
  );
}

/** Lists the values and types that an index file exports. */
function exportsOf(path: string): string[] {
  const source = read(path);
  const lists =
    source.match(/(?<=^export (type )?{)[^}]+|(?<=^export (const|function|interface) )\w+/gm) ?? [];
  const modules = source.match(/(?<=^export \* from ').*(?=\.js')/gm) ?? [];

  return [
    ...lists.flatMap((list) => list.match(/\w+(?=\s*(,|$))/g) ?? []),
    ...modules.flatMap((module) => exportsOf(join(dirname(path), `${module}.ts`))),
  ];
}

const EXPORTS = {
  klamm: exportsOf('src/index.ts'),
  'klamm/testing': exportsOf('src/testing/index.ts'),
  'klamm/opentelemetry': exportsOf('src/opentelemetry/index.ts'),
};

/** Imports, on the first line, each export of klamm that the code names but neither imports nor declares. */
function withImports(code: string): string {
  const isNeeded = (name: string) =>
    new RegExp(`\\b${name}\\b`).test(code) &&
    !new RegExp(`(import (type )?{[^}]*|(class|const|function|interface|let|type) )\\b${name}\\b`).test(code);

  const imports = Object.entries(EXPORTS).map(
    ([entry, names]) => `import { ${names.filter(isNeeded).join(', ')} } from '${entry}';`,
  );

  return imports.join(' ') + code;
}

const pageSnippets = PAGES.flatMap((page) => snippetsIn(page, read(page)));

const docComments = readdirSync('src', { recursive: true, encoding: 'utf8' })
  .filter((path) => path.endsWith('.ts'))
  .map((path) => ({ source: join('src', path), text: docCommentsOf(read(join('src', path))) }));

const commentSnippets = docComments
  .flatMap(({ source, text }) => snippetsIn(source, text))
  .map(({ path, code }) => ({ path, code: withImports(code) }));

let scratch: string;
let errors: string[];

beforeAll(async () => {
  scratch = mkdtempSync(join(tmpdir(), 'klamm-snippets-'));
  const project = join(scratch, 'project');
  const installed = join(project, 'node_modules', 'klamm');

  const { tarball } = await packWorkingTree(scratch);
  mkdirSync(installed, { recursive: true });
  await outputOf('tar', ['-xzf', tarball, '-C', installed, '--strip-components=1']);

  // Every other package is found one level up, among the checkout's dependencies.
  symlinkSync(join(ROOT, 'node_modules'), join(scratch, 'node_modules'), 'junction');

  const files = [
    ...pageSnippets,
    ...commentSnippets,
    ...readdirSync(FIXTURES).map((name) => ({ path: name, code: read(join(FIXTURES, name)) })),
    { path: 'package.json', code: '{ "type": "module" }' },
  ];

  for (const { path, code } of files) {
    mkdirSync(dirname(join(project, path)), { recursive: true });
    writeFileSync(join(project, path), code, { flag: 'wx' });
  }

  errors = await compile(project);
});

afterAll(() => rmSync(scratch, { recursive: true, force: true }));

async function compile(cwd: string): Promise<string[]> {
  const tsc = join(ROOT, 'node_modules', 'typescript', 'bin', 'tsc');
  const { stdout, stderr } = await launch(process.execPath, [tsc, '--pretty', 'false'], { cwd }).ended;

  return (stdout + stderr).split(/\n(?! )/).filter((error) => error && !UNTYPED_JAVASCRIPT.test(error));
}

const SOURCES = [...PAGES, 'src/'];

it.each(SOURCES)('compiles the snippets in %s', (source) => {
  // One syntax error keeps the compiler from checking any types, so it fails every page.
  const isRelevant = (error: string) =>
    error.startsWith(source) || /error TS1(0\d\d|1\d\d|43\d):/.test(error);

  expect(errors.filter(isRelevant)).toEqual([]);
});

it('finds the snippets, and reports no error outside them', () => {
  expect(pageSnippets.length).toBeGreaterThan(50);
  expect(errors.filter((error) => !SOURCES.some((source) => error.startsWith(source)))).toEqual([]);
});

it('finds a fenced code block after each @example in src/', () => {
  const unfenced = docComments.filter(({ text }) => /@example(?!.*\n+```)/.test(text));

  expect(unfenced.map(({ source }) => source)).toEqual([]);
});
