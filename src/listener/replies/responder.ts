import { RecordDecoder } from '../../client/consumer/record-decoder.js';
import { KafkaError } from '../../support/errors.js';
import type { Payload } from '../../protocol/records/batch-writer.js';
import { RecordHeaders, type HeaderPair } from '../../protocol/records/headers.js';
import type { ConsumerRecord } from '../../protocol/records/record.js';
import type { Deserializer, Serializer } from '../../serde/serde.js';
import { ignore, type MaybePromise } from '../../support/async.js';
import { requireSync } from '../../support/callbacks.js';
import { typeOf } from '../../support/options.js';
import { copyOf, inSourceTopic } from '../records/record-copy.js';
import { failureAt } from '../errors/errors.js';
import { Output, type KeyAndValue, type OutputRecord } from '../output/output.js';
import { serialize, defaultSerializerFor } from '../output/serialize.js';
import type { InputRecord, OutputSource } from '../output/output-source.js';
import { CORRELATION_ID, errorHeaders, isErrorHeader, replyAddressOf } from './reply-headers.js';
import type { SendTo } from '../options/send-to.js';

type AnyRecord = ConsumerRecord<unknown, unknown>;

/** The listener settings that affect how results are sent. */
interface ResponderSettings {
  readonly key: Deserializer<unknown>;
  readonly value: Deserializer<unknown>;
  readonly batch: object | undefined;
}

/** Implements `sendTo`: converts a handler's return values to outputs, and a failure to an error reply. */
export class Responder implements OutputSource {
  constructor(
    private readonly sendTo: SendTo,
    private readonly settings: ResponderSettings,
    private readonly retrySuffix = '',
    private readonly serializer = (sendTo.value as Serializer<unknown> | undefined) ??
      defaultSerializerFor(settings.value),
  ) {}

  /** Returns a responder for the members that read the retry topics with this suffix. */
  forRetries(suffix: string, settings: ResponderSettings): Responder {
    return new Responder(this.sendTo, settings, suffix, this.serializer);
  }

  async addOutputs(
    entries: readonly InputRecord[],
    records: readonly AnyRecord[],
    returned: unknown,
    count = entries.length,
  ): Promise<void> {
    const results = this.splitResults(entries, returned, count);

    if (results.length !== count && results.length !== entries.length) {
      const outputs = await this.toUnpairedOutputs(results);
      for (const entry of entries.slice(0, count)) entry.addOutputs(outputs);
      return;
    }

    const pendingOutputs = startSerializingAll(results.slice(0, count), (result, index) =>
      this.toOutput(result, entries[index]!.raw, records[index]!),
    );

    for (const [index, output] of pendingOutputs.entries()) {
      try {
        entries[index]!.addOutputs(output ? [output instanceof Promise ? await output : output] : []);
      } catch (error) {
        throw failureAt(this.settings.batch && index, error);
      }
    }
  }

  /**
   * Sends the error handler's return value. The records are deserialized first if possible, because a `sendTo` function
   * and a partitioner expect them as the handler received them.
   */
  async addOutputsOfErrorHandler(entries: readonly InputRecord[], returned: unknown): Promise<void> {
    if (returned === undefined) return;

    const decoder = new RecordDecoder(this.settings.key, this.settings.value);
    const decode = async (raw: ConsumerRecord): Promise<AnyRecord> => decoder.decode(copyOf(raw));
    const records = await Promise.all(entries.map(({ raw }) => decode(raw).catch(() => copyOf(raw))));

    await this.addOutputs(entries, records, returned);
  }

  /** Adds an error reply if the record is a request. Returns whether it was one. */
  addErrorReply(entry: InputRecord, error: unknown): boolean {
    const { raw } = entry;
    const address = this.sendTo.topic === true && replyAddressOf(raw);
    if (!address) return false;

    const headers = new RecordHeaders([...this.copiedHeadersOrCorrelationId(raw), ...errorHeaders(error)]);
    entry.addOutputs([
      new Output({ kind: 'error-reply', ...address, key: raw.key, value: null, headers, source: raw }),
    ]);
    return true;
  }

  /**
   * Returns one result for each record. A batch handler may return a different number only if the topic is fixed and no
   * record is a request.
   */
  private splitResults(
    entries: readonly InputRecord[],
    returned: unknown,
    count: number,
  ): readonly unknown[] {
    if (returned === undefined || count === 0) return Array.from({ length: count });
    if (!this.settings.batch) return [returned];
    if (!Array.isArray(returned)) throw badBatchResult(typeOf(returned), entries.length);

    const isPaired = returned.length === entries.length || returned.length === count;
    const needsPairs =
      typeof this.sendTo.topic !== 'string' || entries.some(({ raw }) => raw.headers.has(CORRELATION_ID));

    if (needsPairs && !isPaired) throw badBatchResult(`${returned.length} results`, entries.length);
    return returned;
  }

  private async toUnpairedOutputs(results: readonly unknown[]): Promise<Output[]> {
    const target = {
      kind: 'result',
      topic: this.sendTo.topic as string,
      key: null,
      source: undefined,
    } as const;
    const pendingOutputs = startSerializingAll(results, (result) =>
      this.serializeOutput({ key: null, value: result }, { ...target, headers: new RecordHeaders() }),
    );

    return (await Promise.all(pendingOutputs.map(async (output) => output))).filter(
      (output) => output !== undefined,
    );
  }

  private toOutput(result: unknown, raw: ConsumerRecord, record: AnyRecord): MaybePromise<Output> {
    const { topic } = this.sendTo;
    const parts = { key: raw.key, headers: new RecordHeaders(this.copiedHeaders(raw)), source: raw };

    if (topic !== true) {
      const name =
        typeof topic === 'string'
          ? topic
          : requireSync('sendTo', topic(result, inSourceTopic(record, this.retrySuffix)));
      return this.serializeOutput(
        { key: record.key, value: result },
        { kind: 'result', topic: name, ...parts },
      );
    }

    // Without a reply address the topic is empty. The `OutputStage` then drops the reply, as for any bad address.
    const address = replyAddressOf(raw);
    return this.serializeOutput(
      { key: record.key, value: address ? result : null },
      { kind: 'reply', topic: '', ...address, ...parts },
    );
  }

  private serializeOutput(original: KeyAndValue, record: Omit<OutputRecord, 'value'>): MaybePromise<Output> {
    const { kind, topic, partition, key, headers, source } = record;
    const payload = serialize(this.serializer, original.value, { topic, headers, isKey: false });
    const toOutput = (value: Payload): Output =>
      new Output({ kind, topic, partition, key, value, headers, original, source });

    return payload instanceof Promise ? payload.then(toOutput) : toOutput(payload);
  }

  private copiedHeaders({ headers }: ConsumerRecord): HeaderPair[] {
    const { copyHeaders = [] } = this.sendTo;
    const isWanted = (name: string): boolean =>
      typeof copyHeaders === 'function'
        ? requireSync('copyHeaders', copyHeaders(name))
        : copyHeaders.includes(name);

    return [...headers].filter(
      ([name]) => name === CORRELATION_ID || (!isErrorHeader(name) && isWanted(name)),
    );
  }

  /**
   * If `copyHeaders` throws, copies only the correlation id. That exception may be the very failure that the error
   * reply reports.
   */
  private copiedHeadersOrCorrelationId(request: ConsumerRecord): HeaderPair[] {
    try {
      return this.copiedHeaders(request);
    } catch {
      return [...request.headers].filter(([name]) => name === CORRELATION_ID);
    }
  }
}

/**
 * Starts serializing all results at once, because the application may modify later ones while an asynchronous serde
 * works on the first.
 */
function startSerializingAll(
  results: readonly unknown[],
  toOutput: (result: unknown, index: number) => MaybePromise<Output>,
): (MaybePromise<Output> | undefined)[] {
  return Array.from(results, (result, index) => {
    let output: MaybePromise<Output> | undefined;

    try {
      output = result === undefined ? undefined : toOutput(result, index);
    } catch (error) {
      output = Promise.reject(error);
    }

    // The caller stops at the first failure, so avoid unhandled rejections from the others.
    if (output instanceof Promise) output.catch(ignore);
    return output;
  });
}

function badBatchResult(got: string, count: number): KafkaError {
  return new KafkaError(
    'INVALID_RESULT',
    `A batch handler with sendTo must return an array with a result, or undefined, for each record, but gave ${got} for ${count}.`,
  );
}
