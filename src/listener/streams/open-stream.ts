import { ConfigError } from '../../support/errors.js';
import { ignore } from '../../support/async.js';
import { checkOptions, isObject, oneOf, typeOf } from '../../support/options.js';
import type { ListenerContainer } from '../container/container.js';
import type { ListenerOptions } from '../options/listener-options.js';
import type { AnyListenerOptions, ListenerDeclaration } from '../settings/listener-settings.js';
import { Pipeline } from './pipeline.js';
import { defaultWriterFor } from './sink.js';
import { Stream } from './stream.js';

const NOT_FOR_STREAMS = [
  'topics',
  'topicPattern',
  'topicPartitions',
  'containerFactory',
  'filter',
  'sendTo',
  'dltHandler',
] as const;

/** The options of `app.stream()`: most options of a batch listener, and `guarantee`. */
export interface StreamOptions<Key = string, Value = string> extends Omit<
  ListenerOptions<Key, Value>,
  (typeof NOT_FOR_STREAMS)[number]
> {
  /**
   * With `'exactly-once'`, output records and consumed offsets are committed in one transaction. The default is
   * `'at-least-once'`.
   */
  guarantee?: 'at-least-once' | 'exactly-once';
}

/** What a stream needs from the application. */
export interface StreamHost {
  /** The application's listener defaults. */
  readonly defaults: AnyListenerOptions;
  register(declaration: ListenerDeclaration): ListenerContainer;
}

/**
 * Implements `app.stream()`. Returns the first stage of a pipeline, which is registered as a batch listener when it
 * gets its first sink.
 */
export function openStream(
  host: StreamHost,
  topics: string | readonly string[] | RegExp,
  given: StreamOptions<unknown, unknown>,
): Stream<unknown, unknown> {
  if (!isObject(given))
    throw new ConfigError(`app.stream() takes an object of options, but got ${typeOf(given)}.`);

  const { guarantee = 'at-least-once', ...options } = given as StreamOptions<unknown, unknown>;
  const { defaults } = host;
  const isExactlyOnce = guarantee === 'exactly-once';

  checkOptions('app.stream()', { guarantee }, { guarantee: oneOf('at-least-once', 'exactly-once') });
  checkStreamOptions(options, isExactlyOnce);

  let listener: ListenerContainer | undefined;

  const register = (sink: string | undefined): ListenerContainer => {
    const id = options.id ?? defaultId(topics, sink);

    return host.register({
      owner: `stream "${id}"`,
      handler: ignore,
      pipeline: new Pipeline((record, outputs) => stream.accept(record, outputs)),
      options: {
        ...options,
        ...(topics instanceof RegExp ? { topicPattern: topics } : { topics }),
        id,
        batch: options.batch || true,
        ackMode: options.ackMode ?? 'batch',
        autoOffsetReset: options.autoOffsetReset ?? defaults.autoOffsetReset ?? 'earliest',
        transactional: isExactlyOnce && (options.transactional || true),
      },
    });
  };

  const stream = new Stream<unknown, unknown>({
    writers: {
      key: defaultWriterFor(options.key ?? defaults.key),
      value: defaultWriterFor(options.value ?? defaults.value),
    },
    onSink: (sink) => (listener ??= register(sink)),
  });

  return stream;
}

function checkStreamOptions(options: AnyListenerOptions, isExactlyOnce: boolean): void {
  const unsupported = NOT_FOR_STREAMS.find((name) => name in options);

  if (unsupported) throw new ConfigError(`app.stream() has no option "${unsupported}".`);
  if (options.ackMode?.startsWith('manual'))
    throw new ConfigError('A stream acknowledges by itself, so its ackMode cannot be manual.');
  if (options.transactional && !isExactlyOnce)
    throw new ConfigError("transactional needs guarantee: 'exactly-once' in app.stream().");
}

/** The id is also the group id, so it must be the same at every start. */
function defaultId(topics: string | readonly string[] | RegExp, sink: string | undefined): string {
  if (sink !== undefined && !(topics instanceof RegExp))
    return `${[topics].flat().join(',').replace(/\s/g, '')}-to-${sink}`;
  throw new ConfigError('A stream from a pattern, or to a computed topic, needs an id to name its group by.');
}
