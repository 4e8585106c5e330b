import { isDeepStrictEqual } from 'node:util';
import { ConfigError, KafkaError, messageOf } from '../../support/errors.js';
import { Reader } from '../reader.js';
import { Writer } from '../writer.js';
import { arrayCodec, nullableStructCodec, primitiveCodec, type Codec, type Layout } from './codec.js';
import { includes, type Fields, type FieldSpec, type FieldType } from './fields.js';

type Struct = Record<string, unknown>;

interface StructField {
  readonly name: string;
  readonly codec: Codec;
  /** How this version encodes the field: inline in declaration order, as a tagged field, or not at all. */
  readonly place: 'inline' | 'tagged' | 'absent';
  readonly tag: number;
  fallback(): unknown;
}

/**
 * The codec for one version of a struct. It resolves the fields once, so reading and writing make no version checks.
 */
export class StructCodec implements Codec<Struct> {
  private readonly allFields: StructField[];
  private readonly inline: StructField[];
  private readonly tagged: StructField[];

  constructor(
    fields: Fields,
    version: number,
    private readonly flexible: boolean,
  ) {
    this.allFields = Object.entries(fields).map(([name, { spec }]) =>
      resolveField(name, spec, version, flexible),
    );
    this.inline = this.allFields.filter(({ place }) => place === 'inline');
    this.tagged = this.allFields.filter(({ place }) => place === 'tagged').sort((a, b) => a.tag - b.tag);
  }

  read(reader: Reader): Struct {
    const struct: Struct = {};

    for (const field of this.allFields) {
      struct[field.name] = field.place === 'inline' ? field.codec.read(reader) : field.fallback();
    }

    if (this.flexible) this.readTags(reader, struct);
    return struct;
  }

  write(writer: Writer, struct: Struct): void {
    for (const field of this.inline) writeField(writer, field, struct[field.name]);
    if (this.flexible) this.writeTags(writer, struct);
  }

  zero(): Struct {
    const struct: Struct = {};
    for (const field of this.allFields) struct[field.name] = field.fallback();
    return struct;
  }

  private readTags(reader: Reader, struct: Struct): void {
    for (let count = reader.unsignedVarint(); count > 0; count--) {
      const tag = reader.unsignedVarint();
      const content = reader.bytes(reader.unsignedVarint());

      // An unknown tag comes from a newer peer. The protocol allows it to be skipped.
      const field = this.tagged.find((candidate) => candidate.tag === tag);
      if (field) struct[field.name] = field.codec.read(new Reader(content, reader.elements));
    }
  }

  private writeTags(writer: Writer, struct: Struct): void {
    const present = this.tagged.filter((field) => {
      const value = struct[field.name];
      return value !== undefined && !isDeepStrictEqual(value, field.fallback());
    });

    writer.unsignedVarint(present.length);

    for (const field of present) {
      const content = new Writer();
      writeField(content, field, struct[field.name]);

      writer.unsignedVarint(field.tag);
      writer.unsignedVarint(content.length);
      writer.bytes(content.toBuffer());
    }
  }
}

function resolveField(name: string, spec: FieldSpec, version: number, flexible: boolean): StructField {
  const codec = codecOf(spec.type, version, { flexible, nullable: includes(spec.nullableVersions, version) });
  const { defaultValue, tag } = spec;
  const place = tag === undefined ? 'inline' : 'tagged';

  return {
    name,
    codec,
    place: includes(spec.versions, version) ? place : 'absent',
    tag: tag ?? -1,
    fallback: defaultValue === undefined ? () => codec.zero() : () => defaultValue,
  };
}

function codecOf(type: FieldType, version: number, layout: Layout): Codec {
  if (type.kind === 'array') {
    return arrayCodec(codecOf(type.element, version, { ...layout, nullable: false }), layout);
  }

  if (type.kind === 'struct') {
    const struct = new StructCodec(type.fields, version, layout.flexible);
    return layout.nullable ? nullableStructCodec(struct) : struct;
  }

  return primitiveCodec(type.kind, layout);
}

function writeField(writer: Writer, field: StructField, value: unknown): void {
  try {
    field.codec.write(writer, value === undefined ? field.fallback() : value);
  } catch (cause) {
    if (cause instanceof KafkaError) throw cause;
    throw new ConfigError(`The value of ${field.name} does not fit Kafka's protocol: ${messageOf(cause)}`, {
      cause,
    });
  }
}
