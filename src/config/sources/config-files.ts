import { existsSync } from 'node:fs';
import { dirname, join, parse, resolve } from 'node:path';
import { ConfigError } from '../../support/errors.js';
import { describeValue } from '../../support/options.js';
import { propertyError, normalizeKey, splitList, toProperties, type ConfigProperty } from './property.js';
import { decodeText, readBytes } from './read-file.js';
import { parseDocuments } from './formats.js';
import { Placeholders } from './placeholders.js';
import { matchesProfiles } from './profile-expression.js';

type ConfigDocument = readonly ConfigProperty[];

const MAX_DOCUMENTS = 200;

export interface ConfigFilesOptions {
  /** The properties from the environment and the overrides. */
  readonly external: readonly ConfigProperty[];
  readonly maxFileBytes: number;
  readonly report: (property: ConfigProperty, advice: string) => void;
}

/** Reads a config file together with its imports and profile-specific files, in Spring Boot's order of precedence. */
export class ConfigFiles {
  private readonly documents = new Map<string, ConfigDocument[]>();

  constructor(private readonly context: ConfigFilesOptions) {}

  /** Returns the properties that apply under the active profiles. A later one overrides an earlier one. */
  async read(path: string, chosen: readonly string[] | undefined): Promise<ConfigProperty[]> {
    const profiles = this.activeProfiles(await this.collect(path, undefined, new Set()), chosen);

    const seen = new Set<string>();
    const properties = await this.collect(path, profiles, seen);
    const { dir, name } = parse(path);

    const profileFiles = profiles.flatMap((profile) =>
      ['yaml', 'yml', 'properties'].map((extension) => join(dir, `${name}-${profile}.${extension}`)),
    );

    for (const profileFile of profileFiles.filter((file) => existsSync(file))) {
      properties.push(...(await this.collect(profileFile, profiles, seen)));
    }

    return properties;
  }

  /** Returns the properties of a file and its imports. Without `profiles`, skips documents that depend on a profile. */
  private async collect(
    path: string,
    profiles: string[] | undefined,
    seen: Set<string>,
  ): Promise<ConfigProperty[]> {
    if (seen.has(resolve(path))) return [];
    seen.add(resolve(path));

    let properties: ConfigProperty[] = [];

    for (const document of await this.documentsOf(path)) {
      if (!this.applies(document, profiles)) continue;
      properties = properties.concat(document);

      for (const imported of this.importsOf(document, properties)) {
        properties = properties.concat(await this.collect(imported, profiles, seen));
      }
    }

    return properties;
  }

  /** Parses a file and caches the result. The file may be a pipe, which can be read only once. */
  private async documentsOf(path: string): Promise<ConfigDocument[]> {
    if (!this.documents.has(path)) {
      const { maxFileBytes } = this.context;
      const text = decodeText(path, await readBytes(path, maxFileBytes));
      const documents = (await parseDocuments(path, text, maxFileBytes)).map((pairs) =>
        toProperties(path, pairs),
      );

      if (documents.length > MAX_DOCUMENTS)
        throw new ConfigError(`${path} has over ${MAX_DOCUMENTS} documents.`);
      this.documents.set(path, documents);
    }

    return this.documents.get(path)!;
  }

  private applies(document: ConfigDocument, profiles: string[] | undefined): boolean {
    const platform = find(document, 'spring.config.activate.on-cloud-platform');
    if (platform && normalizeKey(platform.value) !== this.platform()) return false;

    const condition =
      find(document, 'spring.config.activate.on-profile') ?? find(document, 'spring.profiles');
    return !condition?.value || (profiles !== undefined && matchesProfiles(condition, profiles));
  }

  private platform(): string {
    const { external } = this.context;
    const detected = find(external, 'KUBERNETES_SERVICE_HOST') ? 'kubernetes' : 'none';

    return normalizeKey(find(external, 'spring.main.cloud-platform')?.value ?? detected);
  }

  private importsOf(document: ConfigDocument, known: readonly ConfigProperty[]): string[] {
    const property = find(document, 'spring.config.import');
    if (!property) return [];

    return splitList(this.placeholders(known).valueOf(property)).flatMap((location) => {
      const [, optional, scheme = 'classpath', rest = ''] =
        /^(optional:)?(?:([a-z][\w-]+):)?(.*?)(?:\[\.\w+\])?$/s.exec(location)!;

      if (scheme !== 'file' && scheme !== 'classpath') {
        this.context.report(property, `Only files are imported, not ${scheme}.`);
        return [];
      }

      const folder = dirname(property.source);
      const isRelativeToFile =
        scheme === 'classpath' && (location.includes('classpath:') || !rest.startsWith('/'));
      const path = isRelativeToFile ? join(folder, rest) : rest;

      if (existsSync(path)) return [path];
      if (optional) return [];
      throw propertyError(
        property,
        `names ${describeValue(path)}, which is missing. Put "optional:" before it if it may be.`,
      );
    });
  }

  private activeProfiles(
    properties: readonly ConfigProperty[],
    chosen: readonly string[] | undefined,
  ): string[] {
    const placeholders = this.placeholders(properties);
    const profiles = new Set<string>();

    function listAt(key: string): string[] {
      const property = placeholders.find(`spring.profiles.${key}`);
      return property ? splitList(placeholders.valueOf(property)) : [];
    }

    function activate(profile: string): void {
      // The name becomes part of a file path, so it must not contain separators.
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

  private placeholders(properties: readonly ConfigProperty[]): Placeholders {
    return new Placeholders([...properties, ...this.context.external], this.context.maxFileBytes);
  }
}

function find(properties: readonly ConfigProperty[], key: string): ConfigProperty | undefined {
  const wanted = normalizeKey(key);
  return properties.findLast((property) => normalizeKey(property.key) === wanted);
}
