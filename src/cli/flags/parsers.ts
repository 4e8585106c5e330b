/** Parsers for the values of flags, in the form that Commander takes. */
import { InvalidArgumentError } from 'commander';

const UNIT_MS = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000, w: 604_800_000 };
const UNIT_BYTES = { '': 1, k: 2 ** 10, m: 2 ** 20 };
const DURATION = /^(\d+(\.\d+)?(ms|[smhdw]))+$/;
const ISO_DURATION = /^p(\d+[wd])*(t(\d+(\.\d+)?[hms])+)?$/;
const ISO_TIME = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?) ?(Z|[+-]\d\d:?\d\d)?)?$/i;

export type NameValue = readonly [name: string, value: string];

export function wholeNumber(min: number, max = 0x7fffffff): (text: string) => number {
  return (text) => {
    const value = /^\d[\d_]*$/.test(text.trim()) ? Number(text.replaceAll('_', '')) : NaN;
    if (value >= min && value <= max) return value;

    throw new InvalidArgumentError(`Give a whole number from ${min} to ${max}.`);
  };
}

/** Parses a size such as `1048576`, `512KB` or `3MiB` into bytes. Units are powers of 1,024, as in a config file. */
export function byteSize(maxMib: number): (text: string) => number {
  return (text) => {
    const [, count, unit = ''] =
      /^(\d[\d_]*(?:\.\d+)?) ?(?:([km])i?)?b?$/.exec(text.trim().toLowerCase()) ?? [];
    const bytes = Math.round(
      Number(count?.replaceAll('_', '')) * UNIT_BYTES[unit as keyof typeof UNIT_BYTES],
    );
    if (bytes >= 1 && bytes <= maxMib * UNIT_BYTES.m) return bytes;

    throw new InvalidArgumentError(`Give a size such as 2000000 (bytes) or 2MB, up to ${maxMib}MB.`);
  };
}

export function signedOffset(text: string): bigint {
  if (/^[+-]?\d{1,18}$/.test(text.trim())) return BigInt(text);
  throw new InvalidArgumentError('Give a whole number.');
}

/** Parses a duration such as `90s`, `1h30m` or `PT15M` into milliseconds. */
export function duration(text: string): number {
  const ms = toDuration(text);
  if (ms !== undefined && ms > 0) return ms;

  throw new InvalidArgumentError('Give a duration with its unit, such as 500ms, 30s, 15m, 2h or 7d.');
}

/** Parses a time into epoch milliseconds. A time without a zone is UTC, as in Kafka's own tools. */
export function time(text: string): number {
  const trimmed = text.trim();
  const ago = toDuration(trimmed.replace(/^-| ago$/g, ''));
  if (ago !== undefined) return Math.max(0, Date.now() - ago);

  // Ten digits are read as seconds, which `date +%s` prints. As milliseconds they would be a time in 1970.
  if (/^\d{1,15}$/.test(trimmed)) return Number(trimmed) * (trimmed.length === 10 ? 1000 : 1);

  const [, day, clock = '00:00', zone = 'Z'] = ISO_TIME.exec(trimmed) ?? [];
  const ms = Date.parse(`${day}T${clock}${zone.toUpperCase()}`);

  // The second check rejects a date such as February 30, which Date.parse rolls over into March.
  if (ms >= 0 && new Date(day!).toISOString().startsWith(day!)) return ms;

  throw new InvalidArgumentError(
    'Give a time such as 2026-01-31T09:30:00Z, epoch milliseconds, or 15m for that long ago.',
  );
}

export function pair(text: string): NameValue {
  const at = text.indexOf('=');
  if (at > 0) return [text.slice(0, at), text.slice(at + 1)];

  throw new InvalidArgumentError('Give name=value.');
}

/** Parses a separator. A tab is hard to type in a shell, so `\t` stands for one. */
export function separator(text: string): string {
  if (text !== '') return text.replaceAll('\\t', '\t');
  throw new InvalidArgumentError('Give at least one character.');
}

/** Wraps a parser for a flag that may be repeated, and collects the values in an array. */
export function repeatable<T>(parse: (text: string) => T): (text: string, earlier?: T[]) => T[] {
  return (text, earlier = []) => [...earlier, parse(text)];
}

/** Parses a flag that may be repeated and holds comma-separated names. Duplicates are removed. */
export function nameList(text: string, earlier: string[] = []): string[] {
  return [...new Set([...earlier, ...text.split(',').map((name) => name.trim())])];
}

function toDuration(text: string): number | undefined {
  const lower = text.trim().toLowerCase();
  if (lower === 'p' || !(DURATION.test(lower) || ISO_DURATION.test(lower))) return undefined;

  const parts = [...lower.matchAll(/([\d.]+)(ms|[smhdw])/g)];
  return Math.round(
    parts.reduce((ms, [, count, unit]) => ms + Number(count) * UNIT_MS[unit as keyof typeof UNIT_MS], 0),
  );
}
