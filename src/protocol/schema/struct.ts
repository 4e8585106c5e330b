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
  private readonly members: StructField[];
  private readonly inline: StructField[];
  private readonly tagged: StructField[];

  constructor(
    fields: Fields,
    version: number,
    private readonly flexible: boolean,
  ) {
    this.members = Object.entries(fields).map(([name, { spec }]) => member(name, spec, version, flexible));
    this.inline = this.members.filter(({ place }) => place === 'inline');
    this.tagged = this.members.filter(({ place }) => place === 'tagged').sort((a, b) => a.tag - b.tag);
  }

  read(reader: Reader): Struct {
    const struct: Struct = {};

    for (const member of this.members) {
      struct[member.name] = member.place === 'inline' ? member.codec.read(reader) : member.fallback();
    }

    if (this.flexible) this.readTags(reader, struct);
    return struct;
  }

  write(writer: Writer, struct: Struct): void {
    for (const member of this.inline) writeMember(writer, member, struct[member.name]);
    if (this.flexible) this.writeTags(writer, struct);
  }

  zero(): Struct {
    const struct: Struct = {};
    for (const member of this.members) struct[member.name] = member.fallback();
    return struct;
  }

  private readTags(reader: Reader, struct: Struct): void {
    for (let count = reader.unsignedVarint(); count > 0; count--) {
      const tag = reader.unsignedVarint();
      const content = reader.bytes(reader.unsignedVarint());

      // An unknown tag comes from a newer peer. The protocol allows it to be skipped.
      const member = this.tagged.find((candidate) => candidate.tag === tag);
      if (member) struct[member.name] = member.codec.read(new Reader(content, reader.elements));
    }
  }

  private writeTags(writer: Writer, struct: Struct): void {
    const present = this.tagged.filter((member) => {
      const value = struct[member.name];
      return value !== undefined && !isDeepStrictEqual(value, member.fallback());
    });

    writer.unsignedVarint(present.length);

    for (const member of present) {
      const content = new Writer();
      writeMember(content, member, struct[member.name]);

      writer.unsignedVarint(member.tag);
      writer.unsignedVarint(content.length);
      writer.bytes(content.toBuffer());
    }
  }
}

function member(name: string, spec: FieldSpec, version: number, flexible: boolean): StructField {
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

function writeMember(writer: Writer, member: StructField, value: unknown): void {
  try {
    member.codec.write(writer, value === undefined ? member.fallback() : value);
  } catch (cause) {
    if (cause instanceof KafkaError) throw cause;
    throw new ConfigError(`The value of ${member.name} does not fit Kafka's protocol: ${messageOf(cause)}`, {
      cause,
    });
  }
}
