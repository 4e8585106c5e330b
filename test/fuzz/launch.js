// Bundles one of this folder's programs with the sources, and runs it. A long run so ignores later edits.
import { spawnSync } from 'node:child_process';
import { mkdirSync, rmSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

const [program, ...args] = process.argv.slice(2);
const root = fileURLToPath(new URL('../..', import.meta.url));

// From here it finds the project's dependencies.
const outdir = `${root}node_modules/.cache/klamm-fuzz/${process.pid}`;
const entryPoints = [program, 'worker'].map((name) => `${root}test/fuzz/${name}.ts`);

mkdirSync(outdir, { recursive: true });
await build({
  entryPoints,
  outdir,
  outExtension: { '.js': '.mjs' },
  bundle: true,
  packages: 'external',
  platform: 'node',
  format: 'esm',
});

const { status } = spawnSync(process.execPath, [`${outdir}/${program}.mjs`, ...args], {
  cwd: root,
  stdio: 'inherit',
});

rmSync(outdir, { recursive: true });
process.exitCode = status ?? 1;
