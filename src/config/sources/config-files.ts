import { existsSync } from 'node:fs';
import { dirname, join, parse, resolve } from 'node:path';
import { ConfigError } from '../../support/errors.js';
import { describeValue } from '../../support/options.js';
import { badEntry, canonical, splitList, toEntries, type Entry } from './entry.js';
import { decodeText, readBytes } from './files.js';
import { parseDocuments } from './formats.js';
import { Placeholders } from './placeholders.js';
import { matchesProfiles } from './profile-expression.js';

type Document = readonly Entry[];

const MAX_DOCUMENTS = 200;

export interface FileContext {
  /** The environment and the overrides. */
  readonly outside: readonly Entry[];
  readonly maxFileBytes: number;
  readonly report: (entry: Entry, advice: string) => void;
}

/** A file with its profiles and imports, put in order as Spring Boot does it. */
export class ConfigFiles {
  private readonly documents = new Map<string, Document[]>();

  constructor(private readonly context: FileContext) {}

  /** The entries that apply. A later one wins. */
  async read(path: string, chosen: readonly string[] | undefined): Promise<Entry[]> {
    const profiles = this.activeProfiles(await this.collect(path, undefined, new Set()), chosen);

    const seen = new Set<string>();
    const entries = await this.collect(path, profiles, seen);
    const { dir, name } = parse(path);

    const siblings = profiles.flatMap((profile) =>
      ['yaml', 'yml', 'properties'].map((extension) => join(dir, `${name}-${profile}.${extension}`)),
    );

    for (const sibling of siblings.filter((file) => existsSync(file))) {
      entries.push(...(await this.collect(sibling, profiles, seen)));
    }

    return entries;
  }

  /** Without `profiles`, only the documents that apply under any. */
  private async collect(path: string, profiles: string[] | undefined, seen: Set<string>): Promise<Entry[]> {
    if (seen.has(resolve(path))) return [];
    seen.add(resolve(path));

    let entries: Entry[] = [];

    for (const document of await this.documentsOf(path)) {
      if (!this.applies(document, profiles)) continue;
      entries = entries.concat(document);

      for (const imported of this.importsOf(document, entries)) {
        entries = entries.concat(await this.collect(imported, profiles, seen));
      }
    }

    return entries;
  }

  /** Each file is read once, since it may be a pipe. */
  private async documentsOf(path: string): Promise<Document[]> {
    if (!this.documents.has(path)) {
      const { maxFileBytes } = this.context;
      const text = decodeText(path, await readBytes(path, maxFileBytes));
      const documents = (await parseDocuments(path, text, maxFileBytes)).map((pairs) =>
        toEntries(path, pairs),
      );

      if (documents.length > MAX_DOCUMENTS)
        throw new ConfigError(`${path} has over ${MAX_DOCUMENTS} documents.`);
      this.documents.set(path, documents);
    }

    return this.documents.get(path)!;
  }

  private applies(document: Document, profiles: string[] | undefined): boolean {
    const platform = find(document, 'spring.config.activate.on-cloud-platform');
    if (platform && canonical(platform.value) !== this.platform()) return false;

    const condition =
      find(document, 'spring.config.activate.on-profile') ?? find(document, 'spring.profiles');
    return !condition?.value || (profiles !== undefined && matchesProfiles(condition, profiles));
  }

  private platform(): string {
    const { outside } = this.context;
    const detected = find(outside, 'KUBERNETES_SERVICE_HOST') ? 'kubernetes' : 'none';

    return canonical(find(outside, 'spring.main.cloud-platform')?.value ?? detected);
  }

  private importsOf(document: Document, known: readonly Entry[]): string[] {
    const entry = find(document, 'spring.config.import');
    if (!entry) return [];

    return splitList(this.placeholders(known).valueOf(entry)).flatMap((location) => {
      const [, optional, scheme = 'classpath', rest = ''] =
        /^(optional:)?(?:([a-z][\w-]+):)?(.*?)(?:\[\.\w+\])?$/s.exec(location)!;

      if (scheme !== 'file' && scheme !== 'classpath') {
        this.context.report(entry, `Only files are imported, not ${scheme}.`);
        return [];
      }

      const folder = dirname(entry.source);
      const isBeside = scheme === 'classpath' && (location.includes('classpath:') || !rest.startsWith('/'));
      const path = isBeside ? join(folder, rest) : rest;

      if (existsSync(path)) return [path];
      if (optional) return [];
      throw badEntry(
        entry,
        `names ${describeValue(path)}, which is missing. Put "optional:" before it if it may be.`,
      );
    });
  }

  private activeProfiles(entries: readonly Entry[], chosen: readonly string[] | undefined): string[] {
    const placeholders = this.placeholders(entries);
    const profiles = new Set<string>();

    function listAt(key: string): string[] {
      const entry = placeholders.find(`spring.profiles.${key}`);
      return entry ? splitList(placeholders.valueOf(entry)) : [];
    }

    function activate(profile: string): void {
      // It becomes part of a path.
      if (!/^[\p{L}\d_.+@-]+$/u.test(profile)) {
        throw new ConfigError(
          `The profile ${describeValue(profile)} must be letters, digits and _ . + @ - only.`,
        );
      }

      if (profiles.has(profile)) return;
      profiles.add(profile);
      listAt(`group.${profile}`).forEach(activate);
    }

    [...listAt('include'), ...(chosen ?? listAt('active'))].forEach(activate);
    if (profiles.size === 0) listAt('default').forEach(activate);
    if (profiles.size === 0) activate('default');

    return [...profiles];
  }

  private placeholders(entries: readonly Entry[]): Placeholders {
    return new Placeholders([...entries, ...this.context.outside], this.context.maxFileBytes);
  }
}

function find(entries: readonly Entry[], key: string): Entry | undefined {
  const wanted = canonical(key);
  return entries.findLast((entry) => canonical(entry.key) === wanted);
}
