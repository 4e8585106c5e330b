import type { ProducerRecord } from '../../client/producer/types.js';
import { UsageError } from '../io/exit.js';
import { fromRecordJson } from '../io/record-json.js';
import type { NameValue } from '../flags/parsers.js';

/** The flags of `klamm produce` that determine how a line becomes a record. */
export interface LineFormat {
  topic: string;
  json?: boolean;
  key?: string;
  keySeparator?: string;
  nullMarker?: string;
  header?: NameValue[];
  partition?: number;
  repartition?: boolean;
}

/**
 * Converts a line of input to a record, or returns undefined for a blank line that is skipped. The message of a
 * `UsageError` that it throws is printed after "Line 3 ", so it begins with a verb.
 */
export type LineParser = (line: Buffer) => ProducerRecord | undefined;

export function lineParser(format: LineFormat): LineParser {
  return format.json ? jsonParser(format) : textParser(format);
}

function textParser({
  topic,
  key,
  keySeparator,
  nullMarker,
  header: headers,
  partition,
}: LineFormat): LineParser {
  const marker = nullMarker === undefined ? undefined : Buffer.from(nullMarker);
  const orNull = (bytes: Buffer): Buffer | null => (marker?.equals(bytes) ? null : bytes);
  if (keySeparator === undefined) return (line) => ({ topic, partition, key, value: orNull(line), headers });

  const separator = Buffer.from(keySeparator);

  return (line) => {
    const at = line.indexOf(separator);
    if (at < 0 && isBlank(line)) return undefined;
    if (at < 0) throw new UsageError(`has no ${JSON.stringify(keySeparator)} between a key and a value.`);

    const value = orNull(line.subarray(at + separator.length));
    return { topic, partition, key: orNull(line.subarray(0, at)), value, headers };
  };
}

function jsonParser({ topic, key, header = [], partition, repartition }: LineFormat): LineParser {
  return (line) => {
    if (isBlank(line)) return undefined;

    const record = fromRecordJson(line);

    return {
      ...record,
      topic,
      key: key ?? record.key,
      headers: [...record.headers, ...header],
      partition: partition ?? (repartition ? undefined : record.partition),
    };
  };
}

function isBlank(line: Buffer): boolean {
  return line.every((byte) => byte === 0x20 || byte === 0x09);
}
