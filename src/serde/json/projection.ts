import type { JSONPathQuery, JSONValue } from 'json-p3';
import { ConfigError, messageOf } from '../../support/errors.js';
import type { MaybePromise } from '../../support/async.js';
import {
  checkOptions,
  describeValue,
  either,
  isObject,
  required,
  rule,
  typeOf,
} from '../../support/options.js';
import { parseJson } from './parse.js';
import { andThen } from '../maybe-async.js';
import type { Deserializer } from '../serde.js';
import { isStandardSchema, validate, type StandardSchema } from '../standard-schema.js';

/**
 * The source of a projected field: a JSON path, or several, of which the first that finds a value other than null is
 * used. The field gets the path's first match, or with `all` an array of every match.
 */
export type ProjectionField = string | readonly string[] | { readonly all: string | readonly string[] };

type ProjectionFields = Readonly<Record<string, ProjectionField>>;

interface ProjectedField<Path> {
  readonly name: string;
  readonly paths: readonly Path[];
  readonly takesAll: boolean;
}

const OWNER = 'serdes.projection()';

const aPath = rule(
  "a JSON path, such as '$.user.name'",
  (value) => typeof value === 'string' && value[0] === '$',
);
const oneOrMorePaths = either(
  aPath,
  rule(
    'an array of them',
    (value) => Array.isArray(value) && value.length > 0 && value.every((it) => aPath.accepts(it)),
  ),
);

/** Reads only the given fields from JSON, each by a JSON path. A field that is not found is omitted. */
export function projection<Given extends ProjectionFields>(
  fields: Given,
): Deserializer<{
  -readonly [Name in keyof Given]: Given[Name] extends { all: unknown } ? unknown[] : unknown;
}>;
/** Reads only the given fields from JSON, each by a JSON path, and validates the resulting object. */
export function projection<T>(fields: ProjectionFields, schema: StandardSchema<T>): Deserializer<T>;
export function projection(fields: ProjectionFields, schema?: StandardSchema): Deserializer<unknown> {
  if (!isObject(fields))
    throw new ConfigError(
      `${OWNER} takes paths by field, as in { name: '$.user.name' }, but got ${typeOf(fields)}.`,
    );
  if (schema !== undefined && !isStandardSchema(schema))
    throw new ConfigError(
      `The second argument of ${OWNER} must be a Standard Schema, but got ${typeOf(schema)}.`,
    );

  const declared = Object.entries(fields).map(([name, field]) => checkField(name, field));
  let compiled: MaybePromise<ProjectedField<JSONPathQuery>[]> | undefined;

  return {
    deserialize(bytes) {
      const document = parseJson(bytes) as JSONValue;
      compiled ??= compile(declared).then((ready) => (compiled = ready));

      return andThen(compiled, (ready) => {
        const value = Object.fromEntries(ready.flatMap((field) => extractField(field, document)));
        return schema ? validate(schema, value) : value;
      });
    },
  };
}

function checkField(name: string, field: unknown): ProjectedField<string> {
  const takesAll = isObject(field);

  if (takesAll) checkOptions(`the field ${name} of ${OWNER}`, field, { all: required(oneOrMorePaths) });
  else if (!oneOrMorePaths.accepts(field))
    throw new ConfigError(
      `The field ${name} of ${OWNER} must be ${oneOrMorePaths.expected}, but got ${describeValue(field)}.`,
    );

  return { name, takesAll, paths: [takesAll ? field.all : field].flat() as string[] };
}

/** Compiles the paths. The library is imported here, so that programs without projections never load it. */
async function compile(fields: readonly ProjectedField<string>[]): Promise<ProjectedField<JSONPathQuery>[]> {
  const library = await import('json-p3');

  return fields.map((field) => {
    try {
      return { ...field, paths: field.paths.map((path) => library.compile(path)) };
    } catch (cause) {
      throw new ConfigError(`The field ${field.name} of ${OWNER} has a bad JSON path: ${messageOf(cause)}`, {
        cause,
      });
    }
  });
}

function extractField(
  { name, paths, takesAll }: ProjectedField<JSONPathQuery>,
  document: JSONValue,
): [string, unknown][] {
  let foundNull = false;

  for (const path of paths) {
    const matches = path.query(document).values();

    if (takesAll ? matches.length > 0 : matches[0] != null) return [[name, takesAll ? matches : matches[0]]];
    foundNull ||= matches.length > 0;
  }

  if (takesAll) return [[name, []]];
  return foundNull ? [[name, null]] : [];
}
