/** Infers a Connect schema from a value, for `serdes.connect()` without a schema. */
import { isBytes } from '../../protocol/records/headers.js';
import { typeOf } from '../../support/options.js';
import { isStructLike, ownProperty } from './payload.js';
import { MAX_DEPTH, schemaMismatch, TIMESTAMP, type ConnectSchema } from './schema.js';

/** Every number is a double, so that a sink's column type does not depend on whether a value happens to be whole. */
const SCALAR_TYPES = { string: 'string', boolean: 'boolean', number: 'double', bigint: 'int64' } as const;

type InferredType = keyof typeof SCALAR_TYPES | 'bytes' | 'timestamp' | 'array' | 'map' | 'struct';

/** Infers one schema that matches all of `values`. Its fields are optional, because other records may lack them. */
export function inferSchema(values: readonly unknown[], path = 'payload', depth = 0): ConnectSchema {
  if (depth > MAX_DEPTH)
    throw schemaMismatch(path, `is nested more than ${MAX_DEPTH} deep, or contains itself`);

  const present = values.filter((value) => value !== null && value !== undefined);
  const [kind = 'string', other] = new Set(present.map((value) => inferType(value, path)));
  if (other) throw schemaMismatch(path, `mixes ${kind} and ${other}, which no Connect schema can describe`);

  const infer = (children: readonly unknown[], step: string): ConnectSchema =>
    inferSchema([...new Set(children)], path + step, depth + 1);

  switch (kind) {
    case 'bytes':
      return { type: 'bytes', optional: true };

    case 'timestamp':
      return { type: 'int64', optional: true, name: TIMESTAMP, version: 1 };

    case 'array':
      return { type: 'array', items: infer(present.flat(), '[]'), optional: true };

    case 'map': {
      const entries = (present as Map<unknown, unknown>[]).flatMap((map) => [...map]);
      const side = (index: 0 | 1): ConnectSchema =>
        infer(
          entries.map((entry) => entry[index]),
          `[][${index}]`,
        );

      return { type: 'map', keys: { ...side(0), optional: false }, values: side(1), optional: true };
    }

    case 'struct': {
      const structs = present as Record<string, unknown>[];
      const names = new Set(
        structs.flatMap((it) => Object.keys(it).filter((name) => it[name] !== undefined)),
      );
      const fields = [...names].map((field) => ({
        ...infer(
          structs.map((it) => ownProperty(it, field)),
          `.${field}`,
        ),
        field,
      }));

      return { type: 'struct', fields, optional: true };
    }

    default:
      return { type: SCALAR_TYPES[kind], optional: true };
  }
}

function inferType(value: unknown, path: string): InferredType {
  if ((typeof value) in SCALAR_TYPES) return typeof value as keyof typeof SCALAR_TYPES;
  if (isBytes(value)) return 'bytes';
  if (value instanceof Date) return 'timestamp';
  if (Array.isArray(value)) return 'array';
  if (value instanceof Map) return 'map';
  if (isStructLike(value)) return 'struct';

  throw schemaMismatch(path, `is ${typeOf(value)} that Connect has no type for. Convert it first`);
}
