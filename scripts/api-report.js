// Writes the report of the public types with API Extractor, from the built package.
// Usage: api-report.js [FOLDER]
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Extractor, ExtractorConfig } from '@microsoft/api-extractor';

const root = fileURLToPath(new URL('..', import.meta.url));
const reportFolder = resolve(process.argv[2] ?? join(root, 'api'));
const packageJsonFullPath = join(root, 'package.json');
const { exports: subpaths } = JSON.parse(readFileSync(packageJsonFullPath, 'utf8'));

/** One report has all entry points, the others as namespaces, so that it lists what they share only once. */
function exportOf([subpath, { import: esm }]) {
  if (!esm) return '';

  const from = `'../../${esm.types.replace(/\.d\.ts$/, '.js')}'`;
  const name = subpath.slice(2).replaceAll(/\W/g, '_');

  return name ? `import * as ${name} from ${from};\nexport { ${name} };\n` : `export * from ${from};\n`;
}

mkdirSync(join(root, '.reports'), { recursive: true });
mkdirSync(reportFolder, { recursive: true });

const scratch = mkdtempSync(join(root, '.reports', 'api-'));
const entry = join(scratch, 'entry-points.d.ts');
const silent = { default: { logLevel: 'none' } };

const compilerOptions = {
  module: 'nodenext',
  lib: ['es2023', 'esnext.disposable'],
  types: ['node'],
  strict: true,
  skipLibCheck: true,
};

try {
  writeFileSync(entry, Object.entries(subpaths).map(exportOf).join(''));

  const config = ExtractorConfig.prepare({
    packageJsonFullPath,
    configObject: {
      projectFolder: root,
      mainEntryPointFilePath: entry,
      newlineKind: 'lf',
      compiler: { overrideTsconfig: { compilerOptions, files: [entry] } },
      // A type that is not exported is public all the same if an exported one is made of it.
      apiReport: { enabled: true, reportFolder, reportTempFolder: scratch, includeForgottenExports: true },
      messages: {
        compilerMessageReporting: { default: { logLevel: 'error' } },
        extractorMessageReporting: silent,
        tsdocMessageReporting: silent,
      },
    },
  });

  if (!Extractor.invoke(config, { localBuild: true }).succeeded) process.exitCode = 1;
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
