/**
 * The iterators behind a consumer's `for await`. They are written by hand, because a generator allocates three promises
 * for each step.
 */
import { ConfigError, type KafkaError } from '../../support/errors.js';
import type { ConsumerRecord } from '../../protocol/records/record.js';
import { ignore, type MaybePromise } from '../../support/async.js';
import { TimeSlice } from '../../support/time-slice.js';
import type { Cursor } from './cursor.js';
import type { InProgress, ConsumerReader } from './consumer-reader.js';
import type { RecordDecoder } from './record-decoder.js';

const DONE: IteratorReturnResult<undefined> = { done: true, value: undefined };

/** What `RecordLoop` and `BatchLoop` share: waiting for a cursor that has a record, and ending the loop. */
abstract class Loop<Item> implements AsyncIterableIterator<Item> {
  /** Whether a call of `next` has not resolved yet. */
  isInNext = false;
  /** Stops waiting for an asynchronous deserializer, if the loop is waiting for one. */
  interrupt: () => void = ignore;

  protected readonly slice = new TimeSlice();

  constructor(protected readonly reader: ConsumerReader) {
    reader.enter(this);
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  abstract next(): Promise<IteratorResult<Item, undefined>>;

  /**
   * Takes the next item from a cursor that has a record ready. Returns undefined if it cannot be delivered after all.
   */
  protected abstract take(cursor: Cursor): MaybePromise<Item | undefined>;

  /** Both `break` and `throw` in the loop's body call this, so the records in progress cannot count as finished. */
  async return(): Promise<IteratorResult<Item, undefined>> {
    this.reader.exit(this);
    return DONE;
  }

  /** The slow path of `next()`. `underway` is an item that was taken already, and is still being deserialized. */
  protected async waitForNext(
    mustYield: boolean,
    underway?: MaybePromise<Item | undefined>,
  ): Promise<IteratorResult<Item, undefined>> {
    const { reader } = this;
    if (this.isInNext)
      throw new ConfigError("A consumer's next() was called before the last call had resolved.");

    this.isInNext = true;

    try {
      let value = underway && (await underway);
      if (underway) this.exitIfStopped();

      while (reader.loop === this) {
        if (value !== undefined) return { done: false, value };

        reader.finishInProgress();
        if (mustYield) await this.slice.yieldToEventLoop();

        const cursor = reader.cursorFor(this);

        if (cursor) {
          value = await this.take(cursor);
          this.exitIfStopped();
        } else {
          await reader.waitForChange(this);
        }

        mustYield = this.slice.isOver();
      }

      return DONE;
    } catch (error) {
      reader.exit(this);
      throw error;
    } finally {
      this.isInNext = false;
    }
  }

  protected get isStopped(): boolean {
    const { loop, feed } = this.reader;
    return loop !== this || feed.isClosing || feed.failure !== undefined;
  }

  /** Waits for a deserializer. Resolves to undefined if the loop is stopped first. */
  protected unlessStopped<T>(decoding: Promise<T>): Promise<T | undefined> {
    return new Promise((resolve, reject) => {
      this.interrupt = () => resolve(undefined);
      decoding.then(resolve, reject);
      if (this.isStopped) this.interrupt();
    });
  }

  /** Ends the loop if it has been stopped. That puts back the records that were taken and never delivered. */
  private exitIfStopped(): void {
    if (!this.isStopped) return;

    const { reader } = this;
    if (reader.feed.failure && reader.loop === this) throw reader.feed.failure;
    reader.exit(this);
  }
}

/** Yields one record at a time, for a loop over the consumer itself. */
export class RecordLoop<Key, Value> extends Loop<ConsumerRecord<Key, Value>> {
  private inProgress: InProgress | undefined;

  constructor(
    reader: ConsumerReader,
    private readonly decoder: RecordDecoder<Key, Value>,
  ) {
    super(reader);
  }

  /** The fast path takes the next record from the same cursor, and allocates no timer and no closure. */
  next(): Promise<IteratorResult<ConsumerRecord<Key, Value>, undefined>> {
    const { inProgress } = this;
    const mustYield = this.slice.isOver();
    this.reader.nextCalls++;

    if (!inProgress || mustYield || this.isInNext || --inProgress.fastPathLeft <= 0)
      return this.waitForNext(mustYield);

    const { cursor } = inProgress;
    const isReady = cursor.isOpen && inProgress.version === cursor.version && cursor.decodeAhead();
    if (!isReady) return this.waitForNext(false);

    inProgress.first = cursor.next()!;
    const value = this.decode(inProgress);

    return value && !(value instanceof Promise)
      ? Promise.resolve({ done: false, value })
      : this.waitForNext(false, value);
  }

  protected take(cursor: Cursor): MaybePromise<ConsumerRecord<Key, Value> | undefined> {
    this.inProgress = this.reader.markInProgress(cursor, cursor.next()!);
    return this.decode(this.inProgress);
  }

  private decode(inProgress: InProgress): MaybePromise<ConsumerRecord<Key, Value> | undefined> {
    try {
      const record = this.decoder.decode(inProgress.first);
      if (record instanceof Promise) return this.awaitDeserializer(inProgress, record);

      inProgress.cursor.onDeserialized();
      return record;
    } catch (error) {
      return onDeserializationFailed(inProgress, inProgress.first, error);
    }
  }

  private awaitDeserializer<T>(inProgress: InProgress, decoding: Promise<T>): Promise<T | undefined> {
    return this.unlessStopped(decoding).then(
      (record) => {
        if (record === undefined || !isDeliverable(inProgress)) return undefined;

        inProgress.cursor.onDeserialized();
        return record;
      },
      (error: unknown) => onDeserializationFailed(inProgress, inProgress.first, error),
    );
  }
}

/** Yields arrays for `batches()`. Each is made of runs: consecutive records of one partition. */
export class BatchLoop<Key, Value> extends Loop<ConsumerRecord<Key, Value>[]> {
  constructor(
    reader: ConsumerReader,
    private readonly decoder: RecordDecoder<Key, Value>,
  ) {
    super(reader);
  }

  next(): Promise<IteratorResult<ConsumerRecord<Key, Value>[], undefined>> {
    this.reader.nextCalls++;
    return this.waitForNext(this.slice.isOver());
  }

  protected async take(first: Cursor): Promise<ConsumerRecord<Key, Value>[] | undefined> {
    const { reader } = this;
    const runs = new Map<InProgress, ConsumerRecord[]>();
    let room = reader.feed.settings.maxPollRecords;

    for (
      let cursor: Cursor | undefined = first;
      cursor;
      cursor = room > 0 ? reader.readable.next(false) : undefined
    ) {
      const run = takeRun(cursor, room);
      if (run.length > 0) runs.set(reader.markInProgress(cursor, run[0]!), run);
      room -= run.length;
    }

    const decoded = new Map<InProgress, ConsumerRecord<Key, Value>[]>();
    for (const [inProgress, run] of runs) {
      decoded.set(
        inProgress,
        this.decoder.isIdentity
          ? (run as ConsumerRecord<Key, Value>[])
          : await this.decodeRun(inProgress, run),
      );
    }

    const parts = [...decoded].flatMap(([inProgress, records]) =>
      records.length > 0 && isDeliverable(inProgress) ? [records] : [],
    );
    return parts.length > 1 ? parts[0]!.concat(...parts.slice(1)) : parts[0];
  }

  /** Returns the records before the first that fails to deserialize. That one stays the partition's next record. */
  private async decodeRun(
    inProgress: InProgress,
    run: ConsumerRecord[],
  ): Promise<ConsumerRecord<Key, Value>[]> {
    const records: ConsumerRecord<Key, Value>[] = [];

    try {
      for (const raw of run) {
        if (this.isStopped || !isCurrent(inProgress)) return [];

        const decoding = this.decoder.decode(raw);
        const record = decoding instanceof Promise ? await this.unlessStopped(decoding) : decoding;
        if (!record) return [];

        records.push(record);
        inProgress.cursor.onDeserialized();
      }
    } catch (error) {
      if (!isCurrent(inProgress)) return [];

      onDeserializationFailed(inProgress, run[records.length]!, error);
      inProgress.version = inProgress.cursor.version;
    }

    return records;
  }
}

function takeRun(cursor: Cursor, limit: number): ConsumerRecord[] {
  const run: ConsumerRecord[] = [];

  while (run.length < limit && cursor.decodeAhead()) {
    for (let raw; run.length < limit && (raw = cursor.next());) run.push(raw);
  }

  return run;
}

function onDeserializationFailed(inProgress: InProgress, record: ConsumerRecord, error: unknown): undefined {
  if (isCurrent(inProgress)) inProgress.cursor.onDeserializationFailed(record, error as KafkaError);
}

/** False once the partition was lost, or a seek has moved it. */
function isCurrent({ cursor, version }: InProgress): boolean {
  return cursor.stage !== 'removed' && cursor.version === version;
}

/**
 * Whether the records can still be delivered. If the partition was paused during deserialization, this puts them back.
 */
function isDeliverable(inProgress: InProgress): boolean {
  if (!isCurrent(inProgress)) return false;
  if (inProgress.cursor.isPaused) inProgress.cursor.rewindTo(inProgress.first);
  return !inProgress.cursor.isPaused;
}
