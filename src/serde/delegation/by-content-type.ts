import { ConfigError, KafkaError } from '../../support/errors.js';
import { aString, checkOptions, describeValue } from '../../support/options.js';
import type { Serde, SerdeContext } from '../serde.js';
import { matchesWildcard } from '../wildcard.js';
import { deserializeWith, entriesOf, serializeWith, unquoted } from './delegate.js';
import type { Delegate, Delegating } from './delegate.js';

/** The options of `serdes.byContentType()`. */
export interface ByContentTypeOptions {
  /** The content type of a record that names none. It is added to such a record when that is written. */
  defaultContentType?: string;

  /** The header to use. By default Spring's `contentType`, and failing that `content-type`. */
  header?: string;
}

const OWNER = 'serdes.byContentType()';
const EXAMPLE = "{ 'application/json': serdes.json(), 'text/*': serdes.string }";
const TEXTUAL = /^text\/|[/+](?:json|xml)$/;
const UTF_8 = /^(?:utf-?8|us-ascii)$/;

/** Picks a serde by the record's content type: an exact entry first, and else the first with a `*` that matches. */
export function byContentType<Delegates extends Readonly<Record<string, Delegate>>>(
  delegates: Delegates,
  options?: ByContentTypeOptions,
): NoInfer<Delegating<Delegates[keyof Delegates]>>;
export function byContentType(delegates: unknown, options: ByContentTypeOptions = {}): Serde<unknown> {
  const routes = new Map(
    entriesOf(OWNER, delegates, EXAMPLE).map(([type, serde]) => [checkPattern(type), serde]),
  );
  checkOptions(OWNER, options, { defaultContentType: aString, header: aString });

  const { defaultContentType, header = 'contentType' } = options;
  const otherHeader = options.header ?? 'content-type';

  function declared({ headers }: SerdeContext): string | undefined {
    return unquoted(headers.getString(header) ?? headers.getString(otherHeader));
  }

  function choose(contentType = defaultContentType): { delegate: Delegate; charset?: string } {
    if (contentType === undefined)
      throw new KafkaError(
        'NO_SERDE',
        `${OWNER} needs the header ${header}. Set it, or give a defaultContentType.`,
      );

    const { type, charset } = parse(contentType);
    const delegate = routes.get(type) ?? [...routes].find(([pattern]) => matchesWildcard(pattern, type))?.[1];
    if (delegate) return { delegate, charset };

    throw new KafkaError(
      'NO_SERDE',
      `${OWNER} has no serde for ${describeValue(type)}. Add one for it, or for */*.`,
    );
  }

  // A default that nothing serves should fail now, not at the first record.
  if (defaultContentType !== undefined) choose();

  return {
    serialize(value, context) {
      const contentType = declared(context);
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
      const { delegate, charset } = choose(declared(context));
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

/** `charset` is set only for text that is not UTF-8. */
function parse(contentType: string): { type: string; charset?: string } {
  const [essence = '', ...parameters] = contentType.toLowerCase().split(';');
  const type = essence.trim();
  const charset = parameters.map((it) => /^charset=[\\"]*([\w.:-]+)/.exec(it.trim())?.[1]).find(Boolean);

  return charset && TEXTUAL.test(type) && !UTF_8.test(charset) ? { type, charset } : { type };
}

function toUtf8(bytes: Buffer, charset: string): Buffer {
  // Java writes UTF-16 big-endian, where the web's decoders assume little-endian.
  const label = charset === 'utf-16' && !(bytes[0] === 0xff && bytes[1] === 0xfe) ? 'utf-16be' : charset;

  try {
    return Buffer.from(new TextDecoder(label, { fatal: true }).decode(bytes));
  } catch (cause) {
    const message = `The record is not text in a known charset ${describeValue(charset)}. Correct its content type.`;
    throw new KafkaError('INVALID_VALUE', message, { cause });
  }
}
