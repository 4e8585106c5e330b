/**
 * Turns any thrown value into text for an error or log message. It reads only the properties named in this file,
 * because others may hold credentials.
 */

const UNPRINTABLE = 'a value that cannot be printed';

/** The properties in which errors and error-like objects keep their text, most common first. */
const TEXT_PROPERTIES = [
  'message',
  'error_description',
  'reason',
  'error',
  'detail',
  'details',
  'statusText',
];
const CODE_PROPERTIES = ['code', 'statusCode', 'status', 'errno'];

const MAX_VALUES_READ = 20;
const MAX_LISTED = 5;

/**
 * Returns the error's text, or its code if it has no text, followed by its inner errors and its cause where they add
 * something. Those are left out for an error that `isComplete` accepts. Never throws.
 */
export function describeThrown(thrown: unknown, isComplete: (error: object) => boolean): string {
  const seen = new Set<object>();

  /** Returns an empty string if the value has nothing to describe. */
  function describe(value: unknown): string {
    if (value === undefined || value === null || typeof value === 'function') return '';
    if (typeof value !== 'object') return String(value as string);
    if (seen.has(value) || seen.size >= MAX_VALUES_READ) return '';

    seen.add(value);
    return tryRead(() => (Array.isArray(value) ? list(value, describe, '; ') : describeObject(value))) ?? '';
  }

  function describeObject(error: object): string {
    const read = (name: string): unknown => tryRead((): unknown => Reflect.get(error, name));
    let text = '';

    for (const name of TEXT_PROPERTIES) text ||= describe(read(name));
    if (text && isComplete(error)) return text;

    text ||= CODE_PROPERTIES.map(read).filter(isCode).map(String)[0] ?? customToString(error);

    for (const inner of [describe(read('errors')), describe(read('cause'))]) {
      if (!text.includes(inner)) text = text ? `${text.replace(/[.:]$/, '')}: ${inner}` : inner;
    }

    return text || describeShape(error);
  }

  if (thrown === undefined || thrown === null) return String(thrown);
  if (typeof thrown === 'function') return 'a function, which was thrown in place of an error';
  return describe(thrown) || (thrown === '' ? 'an empty string' : UNPRINTABLE);
}

function isCode(value: unknown): boolean {
  return typeof value === 'number' || (typeof value === 'string' && value !== '');
}

/** The result of the object's `toString`, if its class overrides that method. */
function customToString(value: object): string {
  const text = isError(value) ? '' : (tryRead(() => String(value as unknown)) ?? '');
  return text.startsWith('[object ') ? '' : text;
}

/** The last resort: an error's class name, or an object's property names without their values. */
function describeShape(value: object): string {
  if (isError(value)) return value.name === 'Error' ? value.constructor?.name || 'Error' : `${value.name}`;

  const names = list(Object.keys(value), String, ', ');
  return names && `an object with the properties ${names}`;
}

/** Checks the string tag as well, to recognise errors from another realm, as under Jest. */
function isError(value: object): value is Error {
  return value instanceof Error || Object.prototype.toString.call(value) === '[object Error]';
}

function list(items: readonly unknown[], describe: (item: unknown) => string, separator: string): string {
  const texts = new Set(items.slice(0, MAX_LISTED).map((item) => describe(item)));
  texts.delete('');

  if (items.length > MAX_LISTED) texts.add(`and ${items.length - MAX_LISTED} more`);
  return [...texts].join(separator);
}

/** Returns undefined if `read` throws, as getters and proxies can. */
function tryRead<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}
