import { checkTopicName } from '../../client/common/topic-partition.js';
import { ConfigError, KafkaError } from '../../support/errors.js';
import { RecordHeaders, type HeadersInit } from '../../protocol/records/headers.js';
import { aSerializer, type Serializer } from '../../serde/serde.js';
import type { MaybePromise } from '../../support/async.js';
import { checkOptions, isObject, typeOf } from '../../support/options.js';
import type { ListenerContainer } from '../container/container.js';
import type { Output } from '../output/output.js';
import { andThen, forEachInOrder, type Step, type StreamRecord } from './pipeline.js';
import { sinkStep, type SinkWriters } from './sink.js';

/** The result of a `map` function, and each element of a `flatMap` result. */
export interface KeyValue<Key, Value> {
  /** The new key. If omitted, the key is unchanged. */
  readonly key?: Key;
  /** The new value. */
  readonly value: Value;
  /** The new headers. If omitted, the headers are unchanged. */
  readonly headers?: HeadersInit;
}

/**
 * The options of `to()`. The defaults are the stream's own serdes. If those are `string` or `bytes`, values of other
 * types are sent as JSON.
 */
export interface SinkOptions<Key, Value> {
  /** The serializer for keys. */
  key?: Serializer<NonNullable<Key>>;
  /** The serializer for values. */
  value?: Serializer<NonNullable<Value>>;
}

/** A function that a step calls with each value and its record. It may return a promise. */
export type StreamFunction<Key, Value, Result> = (
  value: Value,
  record: StreamRecord<Key, Value>,
) => Result | Promise<Result>;

/** The state that all stages of one pipeline share. */
export interface SharedPipelineState {
  readonly writers: SinkWriters;
  /** Returns the pipeline's listener. The first call registers it. */
  onSink(topic: string | undefined): ListenerContainer;
}

type AnyFunction = (value: unknown, record: StreamRecord) => unknown;

/** A stage of a stateless pipeline, created by `app.stream()`. Nothing runs until `to()` is called on some stage. */
export class Stream<Key = string | null, Value = string | null> {
  readonly #pipeline: SharedPipelineState;
  readonly #steps: Step[] = [];

  /** @internal */
  constructor(pipeline: SharedPipelineState) {
    this.#pipeline = pipeline;
  }

  /** Keeps the records for which `test` returns true. */
  filter<Kept extends Value>(
    test: (value: Value, record: StreamRecord<Key, Value>) => value is Kept,
  ): Stream<Key, Kept>;
  filter(test: StreamFunction<Key, Value, boolean>): Stream<Key, Value>;

  filter(test: StreamFunction<Key, Value, boolean>): Stream<Key, Value> {
    return this.#addStep('filter', test, (isKept, record) => (isKept ? [record] : []));
  }

  /** Replaces each value, and keeps the key. */
  mapValues<Mapped>(mapper: StreamFunction<Key, Value, Mapped>): Stream<Key, Mapped> {
    return this.#addStep('mapValues', mapper, (value, record) => [
      applyChange('mapValues', record, { value }),
    ]);
  }

  /** Replaces each value, and also the key and headers if `mapper` returns them. */
  map<NewKey = Key, Mapped = Value>(
    mapper: StreamFunction<Key, Value, KeyValue<NewKey, Mapped>>,
  ): Stream<NewKey, Mapped> {
    return this.#addStep('map', mapper, (change, record) => [applyChange('map', record, change)]);
  }

  /** Replaces each record with zero or more records. */
  flatMap<NewKey = Key, Mapped = Value>(
    mapper: StreamFunction<Key, Value, Iterable<KeyValue<NewKey, Mapped>>>,
  ): Stream<NewKey, Mapped> {
    return this.#addStep('flatMap', mapper, (changes, record) => {
      if (typeof changes !== 'object' || !(Symbol.iterator in Object(changes)))
        throw badResult('flatMap', 'an array of { key, value }', changes);
      return Array.from(changes as Iterable<unknown>, (change) => applyChange('flatMap', record, change));
    });
  }

  /** Calls `action` for its side effect, which may be repeated even in an exactly-once pipeline. */
  peek(action: StreamFunction<Key, Value, unknown>): Stream<Key, Value> {
    return this.#addStep('peek', action, (_result, record) => [record]);
  }

  /**
   * Returns one stream for each predicate. A record goes to the first stream whose predicate it satisfies, and is
   * dropped if there is none.
   */
  branch<Tests extends StreamFunction<Key, Value, boolean>[]>(
    ...tests: Tests
  ): { [At in keyof Tests]: Stream<Key, Value> } {
    const branches = tests.map((test) => ({
      test: checkFunction('branch', test),
      stream: new Stream<Key, Value>(this.#pipeline),
    }));

    const route = (record: StreamRecord, outputs: Output[], at = 0): MaybePromise<void> => {
      const branch = branches[at];
      if (!branch) return undefined;

      return andThen(branch.test(record.value, record), (passes) =>
        passes ? branch.stream.accept(record, outputs) : route(record, outputs, at + 1),
      );
    };

    this.#steps.push((record, outputs) => route(record, outputs));
    return branches.map(({ stream }) => stream) as { [At in keyof Tests]: Stream<Key, Value> };
  }

  /**
   * Writes the records to a topic, or to the topic that a function returns. Returns the listener that runs the
   * pipeline.
   */
  to(
    topic: string | ((value: Value, record: StreamRecord<Key, Value>) => string),
    options: SinkOptions<Key, Value> = {},
  ): ListenerContainer {
    if (typeof topic !== 'function') checkTopicName(topic);
    checkOptions('to()', options, { key: aSerializer, value: aSerializer });

    const defaults = this.#pipeline.writers;
    const writers = {
      key: options.key ? { serializer: options.key } : defaults.key,
      value: options.value ? { serializer: options.value } : defaults.value,
    };
    const listener = this.#pipeline.onSink(typeof topic === 'string' ? topic : undefined);

    const topicOf = (record: StreamRecord): string =>
      typeof topic === 'string' ? topic : topic(record.value as Value, record as StreamRecord<Key, Value>);

    this.#steps.push(sinkStep(topicOf, writers));
    return listener;
  }

  /** @internal */
  accept(record: StreamRecord, outputs: Output[]): MaybePromise<void> {
    if (this.#steps.length === 1) return this.#steps[0]!(record, outputs);

    // With several downstream steps, each gets its own copy of the headers.
    return forEachInOrder(this.#steps, (step) =>
      step({ ...record, headers: new RecordHeaders(record.headers) }, outputs),
    );
  }

  #addStep<NewKey, Mapped>(
    name: string,
    given: unknown,
    apply: (result: unknown, record: StreamRecord) => StreamRecord[],
  ): Stream<NewKey, Mapped> {
    const call = checkFunction(name, given);
    const next = new Stream<NewKey, Mapped>(this.#pipeline);

    this.#steps.push((record, outputs) =>
      andThen(call(record.value, record), (result) =>
        forEachInOrder(apply(result, record), (made) => next.accept(made, outputs)),
      ),
    );

    return next;
  }
}

function applyChange(name: string, record: StreamRecord, change: unknown): StreamRecord {
  if (!isObject(change) || change.value === undefined) {
    throw badResult(
      name,
      name === 'mapValues' ? 'a value, or null for a tombstone' : '{ key, value }',
      isObject(change) ? undefined : change,
    );
  }

  const { key = record.key, value, headers } = change as unknown as KeyValue<unknown, unknown>;
  return { ...record, key, value, headers: new RecordHeaders(headers ?? record.headers) };
}

function badResult(name: string, expected: string, got: unknown): KafkaError {
  return new KafkaError(
    'INVALID_RESULT',
    `The function given to ${name}() must return ${expected}, but gave ${typeOf(got)}.`,
  );
}

function checkFunction(name: string, given: unknown): AnyFunction {
  if (typeof given === 'function') return given as AnyFunction;
  throw new ConfigError(`${name}() takes a function, but got ${typeOf(given)}.`);
}
