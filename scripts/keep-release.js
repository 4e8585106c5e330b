// Adds a release to those that the tests hold every later commit to. See docs/compatibility.md.
// Usage: keep-release.js COMMIT [BUILT CHECKOUT OF IT]
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { cpSync, existsSync, mkdtempSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('..', import.meta.url));
const [revision, checkout = root] = process.argv.slice(2);
const git = (...args) => execFileSync('git', args, { cwd: root, maxBuffer: Infinity });

function fail(message) {
  console.error(message);
  process.exit(1);
}

if (!revision) fail("Name the release's commit, as in: npm run keep-release -- HEAD");

const commit = git('rev-parse', '--verify', `${revision}^{commit}`).toString().trim();
const { version } = JSON.parse(git('show', `${commit}:package.json`));
const index = join(root, 'test/releases/index.json');
const archive = join(root, `test/releases/${version}.tar.gz`);

if (existsSync(archive)) fail(`Release ${version} is kept already, and a kept release never changes.`);

try {
  git('--work-tree', checkout, 'diff', '--quiet', commit, '--', 'src', 'package.json');
} catch {
  fail(`The sources in ${checkout} are not those of ${revision}. Check that commit out, and build it.`);
}

const scratch = mkdtempSync(join(tmpdir(), 'klamm-release-'));

function copy(path, ending) {
  const filter = (source) => statSync(source).isDirectory() || source.endsWith(ending);
  cpSync(join(checkout, path), join(scratch, 'package', path), { recursive: true, filter });
}

try {
  copy('package.json', '');
  copy('dist/bundle', '.js');
  copy('dist/esm', '.d.ts');

  // These stay outside package/, so that their `import 'klamm'` gets the commit that is being tested.
  const examples = git('archive', commit, 'examples', 'scripts/prerequisites.js');
  execFileSync('tar', ['-x', '-C', scratch], { input: examples });
  execFileSync('tar', ['-czf', archive, '-C', scratch, 'package', 'examples', 'scripts']);
} finally {
  rmSync(scratch, { recursive: true, force: true });
}

const sha256 = createHash('sha256').update(readFileSync(archive)).digest('hex');
const releases = JSON.parse(readFileSync(index, 'utf8'));

writeFileSync(index, `${JSON.stringify([...releases, { version, commit, sha256 }], null, 2)}\n`);
console.log(`Kept release ${version}. Commit test/releases/.`);
