// Runs the model check: see docs/model-check.md. It replaces timers and sockets, so it needs a process of its own.
import { mkdirSync, rmSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { build } from 'esbuild';

const here = fileURLToPath(new URL('.', import.meta.url));
const source = resolve(process.env.KLAMM_MODEL_SOURCE ?? join(here, '../../src'));
const folder = join(here, '../../.reports');
const outfile = join(folder, `model-${process.pid}.mjs`);

/** Only the client under check comes from `source`. The brokers are always this tree's. */
const chooseSource = {
  name: 'choose-source',
  setup: (bundler) =>
    bundler.onResolve({ filter: /\/src\/index\.js$/ }, () => ({ path: join(source, 'index.ts') })),
};

mkdirSync(folder, { recursive: true });

await build({
  entryPoints: [join(here, 'command.ts')],
  outfile,
  bundle: true,
  format: 'esm',
  platform: 'node',
  target: 'node20',
  packages: 'external',
  plugins: [chooseSource],
});

const { main } = await import(pathToFileURL(outfile).href).finally(() => rmSync(outfile));
process.exitCode = await main(process.argv.slice(2));
