// A lint rule that keeps the imports between folders pointing one way. It covers imports of types too.
import { dirname, join, relative, sep } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('..', import.meta.url));

/**
 * The parts of each folder, lowest first. A part may import only from those before it.
 * `*` stands for the folder's own files, other than those that are named.
 */
const ORDER = {
  src: [
    '*',
    'support',
    'protocol',
    'serde',
    'client',
    'listener',
    'config',
    'opentelemetry',
    'testing',
    'cli',
    'index.ts',
  ],

  'src/protocol': ['reader.ts', 'writer.ts', 'schema', 'apis', 'records', '*'],
  'src/protocol/records': ['native.ts', 'compression', '*'],

  'src/serde': ['*', 'json', 'connect', 'registry', 'delegation', 'spring-headers.ts', 'index.ts'],

  'src/client/group': ['assignors', '*'],
  'src/client/network': ['*', 'sasl', 'dialer.ts'],

  'src/client': [
    'network',
    'common',
    'cluster',
    'diagnosis',
    'group',
    'admin',
    'producer',
    'consumer',
    'share',
    '*',
  ],

  'src/listener': [
    'errors',
    'records',
    'callbacks',
    'options',
    'templates',
    'output',
    'replies',
    'scheduling',
    'settings',
    'limits',
    'failure',
    'progress',
    'dispatch',
    'share',
    'container',
    'decorators',
    'streams',
    '*',
  ],

  'src/testing': ['*', 'apache', 'memory', 'helpers', 'embedded-kafka.ts', 'index.ts'],

  'src/testing/memory': [
    'common',
    'config',
    'sasl',
    'transactions',
    'log',
    'groups',
    'share',
    'cluster',
    'requests',
    'handlers',
    'network',
    '*',
  ],

  'src/config': ['types.ts', 'sources', 'settings', 'options', 'security', '*'],

  'src/cli': ['io', 'flags', 'cluster', 'produce', 'consume', 'groups', 'commands', '*'],
};

const segmentsOf = (path) => relative(root, path).replace(/\.js$/, '.ts').split(sep);

/** Says what is wrong with an import, or nothing if it is in order. */
function findViolation(importer, specifier) {
  const from = segmentsOf(importer);
  const to = segmentsOf(join(dirname(importer), specifier));

  // The two paths part in the deepest folder that holds both, so only that folder's order matters.
  const depth = from.findIndex((name, index) => name !== to[index]);
  const folder = from.slice(0, depth).join('/');
  const order = ORDER[folder] ?? ['*'];

  const partOf = (name) => (name.endsWith('.ts') && !order.includes(name) ? '*' : name);
  const parts = [from[depth], to[depth]].map(partOf);
  const unlisted = parts.find((part) => !order.includes(part));

  if (unlisted) return `${folder}/${unlisted} has no place in the order. Add it to scripts/import-order.js.`;
  if (order.indexOf(parts[0]) >= order.indexOf(parts[1])) return undefined;

  return (
    `${folder}/${from[depth]} may not import from ${folder}/${to[depth]}, which is above it. ` +
    `Move what they share down. The order, lowest first: ${order.join(', ')}.`
  );
}

function create(context) {
  function check({ source }) {
    if (!source?.value?.startsWith('.')) return;

    const message = findViolation(context.filename, source.value);
    if (message) context.report({ node: source, message });
  }

  return {
    ImportDeclaration: check,
    ImportExpression: check,
    TSImportType: check,
    ExportAllDeclaration: check,
    ExportNamedDeclaration: check,
  };
}

export default { meta: { name: 'klamm' }, rules: { 'import-order': { create } } };
