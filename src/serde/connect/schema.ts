/** Kafka Connect's schemas, in the form that its JsonConverter writes them. */
import { KafkaError } from '../../support/errors.js';
import { describeValue, isObject } from '../../support/options.js';

const DECIMAL = 'org.apache.kafka.connect.data.Decimal';
const DATE = 'org.apache.kafka.connect.data.Date';
export const TIMESTAMP = 'org.apache.kafka.connect.data.Timestamp';

interface ConnectScalars {
  boolean: boolean;
  int8: number;
  int16: number;
  int32: number;
  int64: bigint;
  float: number;
  double: number;
  string: string;
  bytes: Buffer;
}

interface ConnectSchemaBase {
  readonly optional?: boolean;
  /** The default value, in the form that it has in a payload. */
  readonly default?: unknown;
  /** The name of a struct, or of a logical type such as `org.apache.kafka.connect.data.Decimal`. */
  readonly name?: string;
  readonly version?: number;
  readonly doc?: string;
  readonly parameters?: Readonly<Record<string, string>>;
}

type ConnectField = ConnectSchema & { readonly field: string };

/** The `schema` of a Kafka Connect envelope. */
export type ConnectSchema = ConnectSchemaBase &
  (
    | { readonly type: keyof ConnectScalars }
    | { readonly type: 'array'; readonly items: ConnectSchema }
    | { readonly type: 'map'; readonly keys: ConnectSchema; readonly values: ConnectSchema }
    | { readonly type: 'struct'; readonly fields: readonly ConnectField[] }
  );

/** The type of the values that a Connect schema describes. */
export type ConnectValue<Schema> = ConnectSchema extends Schema
  ? unknown
  : NonNullConnectValue<Schema> | (Schema extends { optional: true } ? null : never);

type NonNullConnectValue<Schema> = Schema extends { type: 'bytes'; name: typeof DECIMAL }
  ? string
  : Schema extends { type: 'int32'; name: typeof DATE } | { type: 'int64'; name: typeof TIMESTAMP }
    ? Date
    : Schema extends { type: infer Type extends keyof ConnectScalars }
      ? ConnectScalars[Type]
      : Schema extends { items: infer Items }
        ? ConnectValue<Items>[]
        : Schema extends { keys: infer Keys; values: infer Values }
          ? Keys extends { type: 'string' }
            ? Record<string, ConnectValue<Values>>
            : Map<ConnectValue<Keys>, ConnectValue<Values>>
          : Schema extends { fields: readonly (infer Each extends { field: string })[] }
            ? { [One in Each as One['field']]: ConnectValue<One> }
            : never;

/** Limits nesting to far more than a real schema needs, and far less than would overflow the call stack. */
export const MAX_DEPTH = 100;

const MAX_SCALE = 1000;
const SCALAR_TYPES = ['boolean', 'int8', 'int16', 'int32', 'int64', 'float', 'double', 'string', 'bytes'];

/** Returns the schema's logical type if it has a supported one, and otherwise its basic type. */
export function logicalTypeOf({
  type,
  name,
}: ConnectSchema): ConnectSchema['type'] | 'decimal' | 'date' | 'timestamp' {
  if (type === 'bytes' && name === DECIMAL) return 'decimal';
  if (type === 'int32' && name === DATE) return 'date';
  return type === 'int64' && name === TIMESTAMP ? 'timestamp' : type;
}

export function scaleOf({ parameters }: ConnectSchemaBase): number {
  return Number(parameters?.scale);
}

/** Validates a schema. Returns a description of the first problem, or undefined if it is valid. */
export function findSchemaProblem(schema: unknown, path = 'schema', depth = 0): string | undefined {
  if (depth > MAX_DEPTH) return `it is nested more than ${MAX_DEPTH} deep`;

  const at = (problem: string): string => `${shortPath(path)} ${problem}`;
  if (!isObject(schema)) return at('must be an object with a type');

  const child = (name: string): string | undefined =>
    findSchemaProblem(schema[name], `${path}.${name}`, depth + 1);

  if (schema.type === 'array') return child('items');
  if (schema.type === 'map') return child('keys') ?? child('values');

  if (schema.type === 'struct') {
    if (!Array.isArray(schema.fields)) return at('needs an array of fields');

    for (const [index, field] of (schema.fields as unknown[]).entries()) {
      if (!isObject(field) || typeof field.field !== 'string')
        return at(`needs a name in fields[${index}].field`);

      const problem = findSchemaProblem(field, `${path}.${field.field}`, depth + 1);
      if (problem) return problem;
    }

    return undefined;
  }

  if (!SCALAR_TYPES.includes(schema.type as string))
    return at(
      `has the type ${describeValue(schema.type)}, not one of ${SCALAR_TYPES.join(', ')}, array, map, struct`,
    );
  if (schema.name !== DECIMAL) return undefined;

  const scale = isObject(schema.parameters) ? schema.parameters.scale : undefined;
  const isValid = typeof scale === 'string' && /^-?\d+$/.test(scale) && Math.abs(Number(scale)) <= MAX_SCALE;

  return isValid ? undefined : at(`needs a scale of at most ${MAX_SCALE}, as in parameters: { scale: '2' }`);
}

/**
 * Creates the error for a value that does not match its schema. The path is shortened, as it may come from a record.
 */
export function schemaMismatch(path: string, problem: string): KafkaError {
  return new KafkaError('INVALID_VALUE', `In the Connect envelope, ${shortPath(path)} ${problem}.`);
}

function shortPath(path: string): string {
  return path.length > 120 ? `…${path.slice(-120)}` : path;
}
