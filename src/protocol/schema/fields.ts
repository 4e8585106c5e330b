/** The field types from which the files in apis/ declare messages, and the TypeScript types inferred from them. */

export type PrimitiveKind =
  'bool' | 'int8' | 'int16' | 'int32' | 'int64' | 'uuid' | 'string' | 'bytes' | 'records';

export type FieldType =
  | { readonly kind: PrimitiveKind }
  | { readonly kind: 'array'; readonly element: FieldType }
  | { readonly kind: 'struct'; readonly fields: Fields };

/** Both ends are included. */
export interface VersionRange {
  readonly min: number;
  readonly max: number;
}

export interface FieldSpec {
  readonly type: FieldType;
  readonly versions: VersionRange;
  readonly nullableVersions?: VersionRange;
  readonly tag?: number;
  /** Unset means the type's zero: 0, false, or empty. */
  readonly defaultValue?: unknown;
}

/**
 * One field of a message. `Read` is its type when decoded, and `Written` the type that encoding accepts. A field that
 * has a default, or that some versions lack, may be omitted when encoding.
 */
export class Field<Read = unknown, Written = Read, Optional extends boolean = boolean> {
  declare readonly types: { read: Read; written: Written; optional: Optional };

  constructor(readonly spec: FieldSpec) {}

  since(min: number): Field<Read, Written, true> {
    return new Field({ ...this.spec, versions: { ...this.spec.versions, min } });
  }

  until(max: number): Field<Read, Written, true> {
    return new Field({ ...this.spec, versions: { ...this.spec.versions, max } });
  }

  nullable({ since = 0, until = Infinity } = {}): Field<Read | null, Written | null, Optional> {
    return new Field({ ...this.spec, nullableVersions: { min: since, max: until } });
  }

  default(defaultValue: Read): Field<Read, Written, true> {
    return new Field({ ...this.spec, defaultValue });
  }

  /** Nullable, and null when left out. */
  optional(): Field<Read | null, Written | null, true> {
    return this.nullable().default(null);
  }

  /** Sent among the tagged fields, and only when it differs from its default. */
  tagged(tag: number): Field<Read, Written, true> {
    return new Field({ ...this.spec, tag });
  }
}

export type Fields = Readonly<Record<string, Field<unknown, unknown>>>;

type Flat<T> = { [K in keyof T]: T[K] } & {};

type OptionalKeys<F extends Fields> = {
  [K in keyof F]: F[K]['types']['optional'] extends true ? K : never;
}[keyof F];

/** A decoded message. Every field is present, with its default if the version lacks it. */
export type Decoded<F extends Fields> = { -readonly [K in keyof F]: F[K]['types']['read'] } & {};

/** A message to encode. Fields that the chosen version lacks are ignored. */
export type Encodable<F extends Fields> = Flat<
  { [K in Exclude<keyof F, OptionalKeys<F>>]: F[K]['types']['written'] } & {
    [K in OptionalKeys<F>]?: F[K]['types']['written'];
  }
>;

function field<Read, Written = Read>(type: FieldType): Field<Read, Written, false> {
  return new Field({ type, versions: { min: 0, max: Infinity } });
}

export const bool = field<boolean>({ kind: 'bool' });
export const int8 = field<number>({ kind: 'int8' });
export const int16 = field<number>({ kind: 'int16' });
export const int32 = field<number>({ kind: 'int32' });
export const int64 = field<bigint>({ kind: 'int64' });
export const string = field<string>({ kind: 'string' });
export const bytes = field<Buffer>({ kind: 'bytes' });
export const records = field<Buffer>({ kind: 'records' });

/** Sixteen bytes, held as Kafka prints them: 22 characters of base64url. */
export const uuid = field<string>({ kind: 'uuid' });

export const ZERO_UUID = 'AAAAAAAAAAAAAAAAAAAAAA';

export function struct<F extends Fields>(fields: F): Field<Decoded<F>, Encodable<F>, false> {
  return field({ kind: 'struct', fields });
}

export function array<Read, Written>(element: Field<Read, Written>): Field<Read[], readonly Written[], false>;
export function array<F extends Fields>(fields: F): Field<Decoded<F>[], readonly Encodable<F>[], false>;
export function array(element: Field | Fields): Field {
  const { type } = (element instanceof Field ? element : struct(element)).spec;
  return field({ kind: 'array', element: type });
}

export function includes(range: VersionRange | undefined, version: number): boolean {
  return range !== undefined && range.min <= version && version <= range.max;
}
