import { ConfigError, KafkaError } from '../../support/errors.js';
import { aString, checkOptions, describeValue } from '../../support/options.js';
import type { Serde, SerdeContext } from '../serde.js';
import { matchesWildcard } from '../wildcard.js';
import { deserializeWith, toDelegatePairs, serializeWith, unquoted } from './delegate-serde.js';
import type { DelegateSerde, DelegatingSerde } from './delegate-serde.js';

/** The options of `serdes.byContentType()`. */
export interface ByContentTypeOptions {
  /** The content type for a record without the header. When such a record is written, the header is added. */
  defaultContentType?: string;

  /** The header to use. By default it is Spring's `contentType`, or `content-type` if that is missing. */
  header?: string;
}

const OWNER = 'serdes.byContentType()';
const EXAMPLE = "{ 'application/json': serdes.json(), 'text/*': serdes.string }";
const TEXTUAL = /^text\/|[/+](?:json|xml)$/;
const UTF_8 = /^(?:utf-?8|us-ascii)$/;

/**
 * Chooses a serde by the record's content type header. An exact match takes precedence; otherwise the first matching
 * pattern with `*` is used.
 *
 * @example
 * ```ts
 * const value = serdes.byContentType(
 *   { 'application/json': serdes.json(), 'text/*': serdes.string },
 *   { defaultContentType: 'application/json' },
 * );
 * ```
 */
export function byContentType<Delegates extends Readonly<Record<string, DelegateSerde>>>(
  delegates: Delegates,
  options?: ByContentTypeOptions,
): NoInfer<DelegatingSerde<Delegates[keyof Delegates]>>;
export function byContentType(delegates: unknown, options: ByContentTypeOptions = {}): Serde<unknown> {
  const byPattern = new Map(
    toDelegatePairs(OWNER, delegates, EXAMPLE).map(([type, serde]) => [checkPattern(type), serde]),
  );
  checkOptions(OWNER, options, { defaultContentType: aString, header: aString });

  const { defaultContentType, header = 'contentType' } = options;
  const otherHeader = options.header ?? 'content-type';

  function contentTypeOf({ headers }: SerdeContext): string | undefined {
    return unquoted(headers.getString(header) ?? headers.getString(otherHeader));
  }

  function choose(contentType = defaultContentType): { delegate: DelegateSerde; charset?: string } {
    if (contentType === undefined)
      throw new KafkaError(
        'NO_SERDE',
        `${OWNER} needs the header ${header}. Set it, or give a defaultContentType.`,
      );

    const { type, charset } = parse(contentType);
    const delegate =
      byPattern.get(type) ?? [...byPattern].find(([pattern]) => matchesWildcard(pattern, type))?.[1];
    if (delegate) return { delegate, charset };

    throw new KafkaError(
      'NO_SERDE',
      `${OWNER} has no serde for ${describeValue(type)}. Add one for it, or for */*.`,
    );
  }

  // Throw now, instead of at the first record, if there is no serde for the default content type.
  if (defaultContentType !== undefined) choose();

  return {
    serialize(value, context) {
      const contentType = contentTypeOf(context);
      const { delegate, charset } = choose(contentType);

      if (charset)
        throw new KafkaError(
          'INVALID_VALUE',
          `Text is written as UTF-8, not ${describeValue(charset)}. Change the content type.`,
        );
      if (contentType === undefined) context.headers.set(header, defaultContentType!);

      return serializeWith(delegate, value, context);
    },

    deserialize(bytes, context) {
      const { delegate, charset } = choose(contentTypeOf(context));
      return deserializeWith(delegate, charset ? toUtf8(bytes, charset) : bytes, context);
    },
  };
}

function checkPattern(pattern: unknown): string {
  if (typeof pattern === 'string' && /^[^\s/;]+\/[^\s/;]+$/.test(pattern)) return pattern.toLowerCase();

  throw new ConfigError(
    `${OWNER} takes content types without parameters, as in ${EXAMPLE}, but got ${describeValue(pattern)}.`,
  );
}

/** Parses a content type. `charset` is set only for a textual type whose charset is not UTF-8. */
function parse(contentType: string): { type: string; charset?: string } {
  const [essence = '', ...parameters] = contentType.toLowerCase().split(';');
  const type = essence.trim();
  const charset = parameters.map((it) => /^charset=[\\"]*([\w.:-]+)/.exec(it.trim())?.[1]).find(Boolean);

  return charset && TEXTUAL.test(type) && !UTF_8.test(charset) ? { type, charset } : { type };
}

function toUtf8(bytes: Buffer, charset: string): Buffer {
  // Without a byte-order mark, Java's UTF-16 is big-endian, whereas TextDecoder assumes little-endian.
  const label = charset === 'utf-16' && !(bytes[0] === 0xff && bytes[1] === 0xfe) ? 'utf-16be' : charset;

  try {
    return Buffer.from(new TextDecoder(label, { fatal: true }).decode(bytes));
  } catch (cause) {
    const message = `The record is not text in a known charset ${describeValue(charset)}. Correct its content type.`;
    throw new KafkaError('INVALID_VALUE', message, { cause });
  }
}
