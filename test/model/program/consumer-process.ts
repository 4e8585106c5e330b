/** An application that loops over a consumer or a share consumer, in the ways that the manual shows. */
import { KafkaError, type Consumer, type Producer, type Transaction } from '../../../src/index.js';
import { TIMES } from '../scenario/constants.js';
import { Call, UserError } from './call.js';
import { ignore, Process, type Restart } from './process.js';
import { placeOf, type RecordLike } from './world.js';

const PASSES_IN_TRANSACTION = 3;
/** How long a loop inside a transaction waits for more records. */
const IDLE_MS = 500;

type Outcome = 'break' | 'caught' | void;

export class ConsumerProcess extends Process {
  controls!: Consumer;

  private loop: Promise<void> | undefined;
  private isClosing = false;
  private producer: Producer | undefined;

  health() {
    return this.controls.health();
  }

  protected startReading(): Promise<void> {
    const { kafka, code, world } = this;
    const options = {
      ...this.readOptions,
      onError: code.hasOnError && ((error) => this.onRecordError(error)),
    };

    const consumer: Consumer = world.features.isShare
      ? (kafka.shareConsumer(options as never) as never)
      : kafka.consumer({
          autoCommitIntervalMs: 1000,
          ...options,
          enableAutoCommit: code.commits && !code.keepsAutoCommit ? false : undefined,
          onPartitionsLost: (partitions) => this.tell('lost', partitions),
          onPartitionsAssigned: (partitions) => {
            this.tell('assigned', partitions);
            return this.onAssigned(partitions, { seek: (target) => consumer.seek(target) });
          },
          onPartitionsRevoked: (partitions) => {
            this.tell('revoked', partitions);
            return this.onRevoked(() => consumer.commit());
          },
        } as never);

    this.controls = consumer;
    this.isClosing = false;

    // The loop hears of a record that cannot be read too, and deals with it.
    const started = consumer
      .start()
      .catch((error) => (error.offset === undefined ? Promise.reject(error) : undefined));

    this.loop = code.awaitsStart
      ? started.then(() => this.readUntilClosed(), ignore)
      : this.readUntilClosed();
    return started;
  }

  protected async stopReading({ timeoutMs }: Restart): Promise<void> {
    this.isClosing = true;
    this.emit({ type: 'stopping', timeoutMs });

    // A close reports a last commit that has failed, and closes all the same.
    await this.controls.close({ timeoutMs }).catch(ignore);
    this.emit({ type: 'stopped' });
    await this.loop;
  }

  private async readUntilClosed(): Promise<void> {
    while (!this.isClosing && this.isAlive) {
      try {
        await (this.code.commits === 'loop-in-transaction' ? this.loopInTransaction() : this.loopOnce());
      } catch (error) {
        if (this.isClosing || !this.isAlive) return;
        if (!(error instanceof UserError) && !this.onRecordError(error)) return this.giveUp(error);
      }

      await this.sleep(20);
    }
  }

  /** Gives whether it was about one record or batch. */
  private onRecordError(error): boolean {
    if (error.offset === undefined) return false;

    const isOutage = error.cause?.code === 'REGISTRY_DOWN';
    if (!isOutage && !this.world.features.isShare) this.skipUnreadable(error);
    return true;
  }

  private get passes(): AsyncIterable<RecordLike | RecordLike[]> {
    return this.code.isBatchLoop ? this.controls.batches() : this.controls;
  }

  private async loopOnce(): Promise<void> {
    const { controls: consumer, code } = this;

    for await (const item of this.passes) {
      const records = [item].flat();

      if (code.commits === 'transaction') {
        await this.transact((tx) => this.pass(records, tx), { consumer });
      } else if (code.commits === 'sendOffsets') {
        let hasSentOffsets = false;

        await this.transact(async (tx) => {
          await this.pass(records, tx);
          hasSentOffsets = true;
          await tx.sendOffsets(consumer);
        });

        // Until then the transaction has not heard of the consumer, so reading on would skip these records.
        if (!hasSentOffsets) return;
      } else if ((await this.pass(records)) === 'break') {
        return;
      }
    }
  }

  private async loopInTransaction(): Promise<void> {
    const { controls: consumer, world } = this;
    let loopError: unknown;

    const work = async (tx: Transaction) => {
      const loop = this.passes[Symbol.asyncIterator]();

      try {
        for (let count = 0; count < PASSES_IN_TRANSACTION; count++) {
          const next = loop.next();
          if (count > 0 && !(await world.clock.within(IDLE_MS, next))) await loop.return!();

          // A seek past a bad record belongs in the transaction, since after an abort it would pass the others too.
          const { done, value } = await next.catch((error: unknown) =>
            this.onRecordError(error) ? { done: true, value: [] } : Promise.reject((loopError = error)),
          );

          if (done) break;
          await this.pass([value].flat(), tx);
        }

        await tx.sendOffsets(consumer);
      } finally {
        await loop.return!();
      }
    };

    await this.transact(work, { consumer });

    // A rebalance that takes one of its partitions ends the loop, so that the transaction aborts.
    if (loopError && (loopError as KafkaError).code !== 'NOT_ASSIGNED') throw loopError;
  }

  /** Catches the transaction's failure. */
  private async transact(work: (tx: Transaction) => Promise<unknown>, options?: object): Promise<void> {
    const producer = (this.producer ??= this.kafka.producer({
      ...this.producerOptions,
      transactionalId: `tx-${this.seat}`,
      transactionTimeoutMs: TIMES.transaction,
    }));

    try {
      await producer.transaction(work, options);
    } catch (error) {
      this.world.history.note(`[${this.index}] the transaction failed: ${(error as Error).message}`);
      await this.sleep(this.code.keepsAutoCommit ? 200 : 20);
      if (!(error as { fatal?: boolean }).fatal) return;

      this.producer = undefined;
      await producer.close({ timeoutMs: 0 }).catch(ignore);
    }
  }

  private async pass(records: RecordLike[], tx?: Transaction): Promise<Outcome> {
    const call = new Call(this, records);
    let outcome: Outcome;

    try {
      return (outcome = await this.handle(call, tx));
    } catch (error) {
      this.answer(records, 'release');
      throw tx || error instanceof UserError ? error : new UserError('A send failed.', { cause: error });
    } finally {
      // A loop inside a transaction reads on until that aborts.
      call.end((outcome === 'caught' && this.code.commits === 'loop-in-transaction') || undefined);
    }
  }

  private async handle(call: Call, tx: Transaction | undefined): Promise<Outcome> {
    const { controls: consumer, code, world } = this;
    const { records } = call;
    let isCommitting = code.commits === 'commit';
    let abortAfterMs: number | undefined;

    for (const record of records) {
      const plan = world.planOf(record);
      const act = world.nextAct(plan);

      if (code.sends) {
        const sent = call.send(
          tx ?? (this.producer ??= this.kafka.producer(this.producerOptions)),
          record,
          plan,
        );
        if (!tx || code.sends !== 'unawaited') await sent;
      }

      switch (act?.do) {
        case 'throw':
          if (act.ms) await this.sleep(act.ms);
          throw new UserError('It did not work.');
        case 'break':
          this.answer(records, 'release');
          return 'break';
        case 'nack':
          return this.answer(records, 'release', true);
        case 'reject':
          call.rejected();
          return this.answer(records, 'reject', true);
        case 'catch-tx-failure':
          await call.catchFailure(tx!, record, act.how);
          call.failed();
          return 'caught';
        case 'work':
          await this.sleep(act.ms);
          break;
        case 'commit':
          isCommitting = true;
          break;
        case 'abort-commit':
          isCommitting = true;
          abortAfterMs = act.ms ?? 0;
          break;
        case 'seek':
          this.seek((target) => consumer.seek(target), act, record.partition, call.id);
          isCommitting ||= Boolean(act.thenCommit && !tx);
          break;
        case 'pause':
          this.pauseFor(act.ms, record);
          break;
        case 'stop':
          this.isClosing = true;
          this.onOwnStop(act.ms);
          await consumer.close().catch(ignore);
          break;
        default:
      }
    }

    // In a transaction, a pass is repeated if a later one fails.
    call.done(records, code.commits === 'loop-in-transaction' || undefined);
    this.answer(records, 'accept');
    if (isCommitting || code.commits === 'offsets') await this.commit(call, !isCommitting, abortAfterMs);
  }

  private pauseFor(ms: number | undefined, { topic, partition }: RecordLike): void {
    const consumer = this.controls;

    this.emit({ type: 'paused' });
    consumer.pause({ topic, partition });
    this.world.spawn(() => this.sleep(ms).then(() => consumer.resume({ topic, partition })));
  }

  private async commit({ id, records }: Call, namesOffsets: boolean, abortAfterMs?: number): Promise<void> {
    const consumer = this.controls;
    const { isShare } = this.world.features;
    const lasts = new Map(records.map((record) => [record.partition, record])).values();
    const offsets = Array.from(lasts, ({ topic, partition, offset }) => ({
      topic,
      partition,
      offset: offset + 1n,
    }));

    const patience = new AbortController();
    if (abortAfterMs !== undefined) this.world.clock.after(abortAfterMs, () => patience.abort());

    try {
      await (isShare
        ? consumer.commit()
        : consumer.commit(namesOffsets ? offsets : undefined, { signal: patience.signal }));
    } catch (error) {
      if (error instanceof KafkaError || patience.signal.aborted) return;
      throw error;
    }

    for (const offset of isShare ? [] : offsets)
      this.emit({ type: 'commit-resolved', call: id, ...placeOf(offset) });
  }

  /** A share consumer's loop answers by itself unless it is explicit. */
  private answer(
    records: readonly RecordLike[],
    how: 'accept' | 'release' | 'reject',
    isAlways = false,
  ): void {
    const isExplicit = this.world.scenario.options?.shareAcknowledgementMode === 'explicit';
    if (this.isClosing || !(isAlways || isExplicit)) return;

    for (const record of records) record[how]();
  }
}
