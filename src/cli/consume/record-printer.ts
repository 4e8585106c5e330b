import type { ConsumerRecord } from '../../protocol/records/record.js';
import type { Stdout } from '../io/stdout.js';
import { toRecordJson } from '../io/record-json.js';

/** The fields that can be printed before the value, in the order in which they are printed. */
export const RECORD_FIELDS = ['timestamp', 'topic', 'partition', 'offset', 'headers', 'key'] as const;

export type RecordField = (typeof RECORD_FIELDS)[number];

export interface RecordFormat {
  readonly json: boolean;
  readonly fields: readonly RecordField[];
  readonly separator: string;
  readonly nullMarker: string;
}

const LINE_FEED = Buffer.from('\n');

/** Prints one record per line. Control characters are escaped on a terminal; a pipe gets the bytes unchanged. */
export class RecordPrinter {
  private readonly separator: Buffer;
  private readonly nullMarker: Buffer;

  constructor(
    private readonly stdout: Stdout,
    private readonly format: RecordFormat,
  ) {
    this.separator = Buffer.from(format.separator);
    this.nullMarker = Buffer.from(format.nullMarker);
  }

  /** Resolves once the records are written to stdout. */
  print(records: readonly ConsumerRecord[]): Promise<void> {
    const { stdout, format } = this;
    if (format.json)
      return stdout.write(records.map((record) => `${stdout.toJson(toRecordJson(record))}\n`).join(''));

    const parts: Buffer[] = [];

    for (const record of records) {
      for (const field of format.fields)
        parts.push(this.toPrintable(this.fieldOf(record, field)), this.separator);
      parts.push(this.toPrintable(record.value), LINE_FEED);
    }

    return stdout.write(Buffer.concat(parts));
  }

  private fieldOf(record: ConsumerRecord, field: RecordField): Buffer | null {
    if (field === 'key') return record.key;
    if (field !== 'headers') return Buffer.from(`${record[field]}`);

    return Buffer.concat(
      [...record.headers].flatMap(([name, value], at) => [
        Buffer.from(`${at > 0 ? ',' : ''}${name}=`),
        value ?? this.nullMarker,
      ]),
    );
  }

  private toPrintable(bytes: Buffer | null): Buffer {
    if (bytes === null) return this.nullMarker;
    return this.stdout.isTerminal ? Buffer.from(this.stdout.escape(bytes.toString())) : bytes;
  }
}
