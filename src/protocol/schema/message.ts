import { ProtocolError } from '../../support/errors.js';
import { Reader } from '../reader.js';
import { Writer } from '../writer.js';
import { includes, type Decoded, type Encodable, type Fields, type VersionRange } from './fields.js';
import { StructCodec } from './struct.js';

interface MessageVersions {
  /** As Apache Kafka names it. */
  readonly name: string;
  readonly versions: readonly [min: number, max: number];
  /** The first version with compact lengths and tagged fields. Unset means none. */
  readonly flexibleFrom?: number;
}

/** A declared message. It encodes and decodes any of its versions, and builds each version's codec on first use. */
export class Message<F extends Fields = Fields> {
  readonly name: string;
  readonly versions: VersionRange;
  readonly flexibleFrom: number;
  private readonly codecs: StructCodec[] = [];

  constructor(
    { name, versions: [min, max], flexibleFrom = Infinity }: MessageVersions,
    readonly fields: F,
  ) {
    this.name = name;
    this.versions = { min, max };
    this.flexibleFrom = flexibleFrom;
  }

  isFlexible(version: number): boolean {
    return version >= this.flexibleFrom;
  }

  read(reader: Reader, version: number): Decoded<F> {
    return this.codec(version).read(reader) as Decoded<F>;
  }

  write(writer: Writer, version: number, message: Encodable<F>): void {
    this.codec(version).write(writer, message);
  }

  decode(bytes: Buffer, version: number): Decoded<F> {
    return this.read(new Reader(bytes), version);
  }

  encode(message: Encodable<F>, version: number): Buffer {
    const writer = new Writer();
    this.write(writer, version, message);
    return writer.toBuffer();
  }

  private codec(version: number): StructCodec {
    if (!includes(this.versions, version)) {
      const { min, max } = this.versions;
      throw new ProtocolError(
        'UNSUPPORTED_VERSION',
        `klamm knows versions ${min} to ${max} of ${this.name}, but not ${version}.`,
      );
    }

    return (this.codecs[version] ??= new StructCodec(this.fields, version, this.isFlexible(version)));
  }
}

/** A request and its response. */
export interface Api<Request extends Fields = Fields, Response extends Fields = Fields> {
  readonly name: string;
  readonly key: number;
  readonly versions: VersionRange;
  readonly request: Message<Request>;
  readonly response: Message<Response>;
}

export type RequestOf<A extends Api> = Encodable<A['request']['fields']>;
export type ResponseOf<A extends Api> = Decoded<A['response']['fields']>;

export function defineApi<Request extends Fields, Response extends Fields>(
  declaration: MessageVersions & { key: number; request: Request; response: Response },
): Api<Request, Response> {
  const { name, key } = declaration;
  const request = new Message({ ...declaration, name: `${name}Request` }, declaration.request);
  const response = new Message({ ...declaration, name: `${name}Response` }, declaration.response);

  return { name, key, versions: request.versions, request, response };
}
