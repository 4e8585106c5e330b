// Runs TypeDoc with one Markdown page for each subject, in place of one for each entry point or each export.
import { writeFileSync } from 'node:fs';
import { join, relative, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import {
  Application,
  Comment,
  Converter,
  DeclarationReflection,
  LogLevel,
  makeRecursiveVisitor,
  ReflectionKind,
  TypeContext,
} from 'typedoc';
import { MarkdownTheme, MarkdownThemeContext } from 'typedoc-plugin-markdown';
import { HELPER_TYPES, pageFor, PAGES } from './pages.js';

const root = fileURLToPath(new URL('../..', import.meta.url));
const src = join(root, 'src');
const toPosix = (path) => path.replaceAll(sep, '/');

/** The module in which typedoc-plugin-missing-exports collects the types that are used but not exported. */
const UNEXPORTED = 'unexported';

const OPTIONS = {
  entryPoints: ['index.ts', 'testing/index.ts', 'opentelemetry/index.ts'].map((path) =>
    toPosix(join(src, path)),
  ),
  tsconfig: join(root, 'tsconfig.json'),
  plugin: ['typedoc-plugin-markdown', 'typedoc-plugin-missing-exports'].map((name) =>
    fileURLToPath(import.meta.resolve(name)),
  ),
  // The conversion's warnings are about internal types that are dropped later.
  logLevel: 'Error',
  // `npm run typecheck` does that, with the compiler that builds the package.
  skipErrorChecking: true,
  validation: { notExported: false },

  internalModule: UNEXPORTED,
  excludeExternals: true,
  excludeInternal: true,
  excludeProtected: true,
  disableSources: true,
  readme: 'none',

  theme: 'compact',
  router: 'module',
  groupOrder: [
    'Classes',
    'Functions',
    'Variables',
    'Constructors',
    'Properties',
    'Accessors',
    'Methods',
    '*',
  ],
  sort: ['alphabetical-ignoring-documents'],
  hideBreadcrumbs: true,
  hidePageHeader: true,
  useCodeBlocks: true,
  expandObjects: true,
  expandParameters: true,
  parametersFormat: 'none',
};

/** Leaves out the sections that only repeat a signature, and lists a parameter only if it has a comment. */
class CompactTheme extends MarkdownTheme {
  getRenderContext(page) {
    const context = new MarkdownThemeContext(this, page, this.application.options);
    const textOf = (parts) => context.helpers.getCommentParts(parts);

    context.partials.inheritance = () => '';

    // The plugin's own version indents long unions wrongly, and drops the parentheses that a member needs.
    context.partials.unionType = ({ types }) =>
      types
        .map((type) => {
          const text = context.partials.someType(type);
          return type.needsParenthesis(TypeContext.unionElement) ? `(${text})` : text;
        })
        .join(' \\| ');

    context.partials.signatureReturns = ({ parameters = [], comment }) => {
      const documented = parameters.filter((parameter) => parameter.comment?.summary.length);
      const returns = comment?.getTag('@returns');

      return [
        ...documented.map(({ name, comment }) => `- \`${name}\`: ${textOf(comment.summary)}`),
        ...(returns ? [`- Returns: ${textOf(returns.content)}`] : []),
      ].join('\n');
    };

    return context;
  }
}

const pathOf = (reflection) =>
  toPosix(relative(src, reflection.project.getSymbolIdFromReflection(reflection).fileName));

/**
 * Returns the unexported types that the public signatures of `exported` lead to. The plugin also collects those of
 * private members. The declarations of the wire protocol, from which the names of APIs and errors derive, are left out.
 */
function findHelperTypes(exported) {
  const found = new Set();

  const visitor = makeRecursiveVisitor({
    reflection: ({ declaration }) => visit(declaration),
    reference({ reflection: target }) {
      if (target?.parent?.name !== UNEXPORTED || found.has(target) || pathOf(target).startsWith('protocol/'))
        return;

      found.add(target);
      visit(target);
    },
  });

  function visit(reflection) {
    reflection.type?.visit(visitor);
    reflection.default?.visit(visitor);
    reflection.traverse((child) => visit(child));
  }

  for (const reflection of exported) visit(reflection);
  return [...found].filter(({ kind }) => kind !== ReflectionKind.Variable);
}

/** Gives each serde an entry of its own, such as `serdes.json`, in place of one for the whole object. */
function expandSerdes(reflection) {
  if (reflection.name !== 'serdes') return [reflection];

  return reflection.type.declaration.children.map((serde) =>
    Object.assign(serde, { name: `serdes.${serde.name}`, kind: ReflectionKind.Variable }),
  );
}

/** Leaves out what a class inherits from another exported class, such as the members of `KafkaError`. */
function removeInherited(exported) {
  for (const { kind, extendedTypes = [], children = [], project } of exported) {
    if (kind !== ReflectionKind.Class || !exported.includes(extendedTypes[0]?.reflection)) continue;

    for (const child of children.filter(({ flags }) => flags.isInherited)) project.removeReflection(child);
  }
}

/** Replaces the modules, of which there is one for each entry point, with one for each page. */
function regroup(project) {
  const entryPoints = [...project.children];
  const exported = entryPoints
    .flatMap(({ children }) => children)
    .filter((child) => child.name !== UNEXPORTED && !child.isReference());

  removeInherited(exported);

  const contents = new Map(
    PAGES.map((page) => [page, exported.filter((it) => pageFor(pathOf(it)) === page).flatMap(expandSerdes)]),
  );
  contents.set(HELPER_TYPES, findHelperTypes(exported));

  for (const [page, children] of contents) {
    const module = new DeclarationReflection(page.name, ReflectionKind.Module, project);

    module.comment = new Comment([{ kind: 'text', text: page.summary }]);
    project.registerReflection(module, undefined, undefined);
    project.addChild(module);

    for (const child of children) {
      child.parent.removeChild(child);
      child.parent = module;
      module.addChild(child);
    }
  }

  for (const entryPoint of entryPoints) project.removeReflection(entryPoint);
}

function indexPage() {
  const items = [...PAGES, HELPER_TYPES].map(({ name, summary }) => `- [${name}](${name}.md): ${summary}`);

  return `# API reference

These pages are generated from the doc comments, which your editor also shows as hover text. To change them, edit the
comments in \`src/\` and run \`npm run api-docs\`. Import from \`klamm\` unless a page says otherwise.

${items.join('\n')}
`;
}

/** Replaces the contents of `folder`. Returns false if TypeDoc reported a problem, such as a broken `{@link}`. */
export async function generate(folder) {
  const app = await Application.bootstrapWithPlugins({ ...OPTIONS, out: folder }, []);

  app.renderer.defineTheme('compact', CompactTheme);
  // The low priority runs it after the unexported types were added and the internal members were removed.
  app.converter.on(Converter.EVENT_RESOLVE_BEGIN, ({ project }) => regroup(project), -1000);

  const project = await app.convert();
  if (!project) return false;

  app.logger.resetWarnings();
  app.logger.level = LogLevel.Warn;
  app.validate(project);
  await app.generateOutputs(project);
  writeFileSync(join(folder, 'README.md'), indexPage());

  return !app.logger.hasErrors() && !app.logger.hasWarnings();
}
