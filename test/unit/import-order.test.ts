import { spawnSync } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';

/** Lints these files with the project's own configuration, and returns the rule's messages by file. */
function violationsIn(files) {
  const root = mkdtempSync(join(tmpdir(), 'klamm-order-'));
  onTestFinished(() => rmSync(root, { recursive: true }));

  for (const path of ['.oxlintrc.json', 'scripts/import-order.js']) cpSync(path, join(root, path));

  for (const [path, source] of Object.entries({ 'package.json': '{ "type": "module" }', ...files })) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), source);
  }

  const oxlint = resolve('node_modules/oxlint/bin/oxlint');
  const { stdout } = spawnSync(process.execPath, [oxlint, '--format', 'json', 'src'], {
    cwd: root,
    encoding: 'utf8',
  });

  const found = JSON.parse(stdout).diagnostics.filter(({ code }) => code === 'klamm(import-order)');
  return Object.fromEntries(found.map(({ filename, message }) => [filename, message]));
}

it('refuses an import of a higher folder, also of a type, and a folder that has no place', () => {
  const violations = violationsIn({
    'src/client/consumer/down.ts': "export { a } from '../group/a.js';",
    'src/client/group/up.ts': "export { a } from '../consumer/a.js';",
    'src/listener/scheduling/type.ts': "import type { A } from '../dispatch/a.js';\nexport type B = A;",
    'src/protocol/apis/layer.ts': "export const a = import('../../client/kafka.js');",
    'src/client/new/a.ts': "export * from '../network/a.js';",
    'src/client/admin/sub/a.ts': "export * from '../admin.js';",
  });

  expect(violations).toEqual({
    'src/client/group/up.ts': expect.stringContaining(
      'src/client/group may not import from src/client/consumer',
    ),
    'src/listener/scheduling/type.ts': expect.stringContaining('may not import from src/listener/dispatch'),
    'src/protocol/apis/layer.ts': expect.stringContaining('src/protocol may not import from src/client'),
    'src/client/new/a.ts': expect.stringContaining('src/client/new has no place in the order'),
    'src/client/admin/sub/a.ts': expect.stringContaining('src/client/admin/sub has no place in the order'),
  });
});
