/** One call of a handler, or one pass of a loop. It tells the history what the user's code does. */
import type { Transaction } from '../../../src/index.js';
import type { Failure } from '../history.js';
import { MAX_OUTPUT_BYTES, OUTPUT } from '../scenario/constants.js';
import type { RecordPlan } from '../scenario/scenario.js';
import { ignore, type Process } from './process.js';
import { placeOf, type RecordLike } from './world.js';

export class UserError extends Error {}
export class FatalError extends UserError {}

export class BusyError extends UserError {
  constructor(readonly retryAfterMs: number | undefined) {
    super('Come back later.');
  }
}

export function isTimeout(error: unknown): boolean {
  return (error as { code?: string }).code === 'CALL_TIMED_OUT';
}

export type Sender = Pick<Transaction, 'send' | 'sendAll'>;

export class Call {
  readonly id: number;
  /** For each record, the outputs without which it does not count as done. */
  private readonly outputs = new Map<RecordLike, string[]>();

  constructor(
    private readonly process: Process,
    readonly records: readonly RecordLike[],
    attempt?: number,
  ) {
    this.id = process.world.nextCall();
    process.emit({ type: 'call', call: this.id, records: records.map(placeOf), attempt });
  }

  end(isDeferred?: boolean): void {
    this.process.emit({ type: 'return', call: this.id, isDeferred });
  }

  done(records = this.records, mayRepeat?: boolean): void {
    for (const record of records) {
      const outputs = this.outputs.get(record);
      this.process.emit({ type: 'done', call: this.id, ...placeOf(record), outputs, mayRepeat });
    }
  }

  /** A rejected record needs no output. */
  rejected(): void {
    this.outputs.clear();
    this.done();
  }

  failed(records = this.records, failure?: Failure): void {
    for (const record of records)
      this.process.emit({ type: 'failed', call: this.id, ...placeOf(record), ...failure });
  }

  /** The value of an output that the record needs. */
  output(record: RecordLike, name: string): string {
    const { id } = this.process.world.planOf(record);

    this.outputs.set(record, [...(this.outputs.get(record) ?? []), `${id} ${name}`]);
    return `${id} ${name} ${this.id}`;
  }

  result(record: RecordLike, { trait }: RecordPlan): string | undefined {
    if (trait === 'no-result') return undefined;

    const value = this.output(record, 'result');
    if (trait === 'result-too-large') return value.padEnd(MAX_OUTPUT_BYTES + 1000);
    return trait === 'result-unserializable' ? `${value} unserializable` : value;
  }

  /** Each way changes what it has passed in as soon as the product should have read it. */
  send(sender: Sender, record: RecordLike, { key }: RecordPlan): Promise<unknown> {
    const build = (name: string) => ({
      topic: OUTPUT,
      key,
      value: Buffer.from(this.output(record, name)),
      headers: { state: 'sent' },
    });

    function* records() {
      for (const outgoing of [build('debit'), build('credit')]) {
        yield outgoing;
        change(outgoing);
      }
    }

    if (this.process.code.sends === 'sendAll') return sender.sendAll(records());

    const outgoing = build('entry');
    const sent = sender.send(outgoing);

    change(outgoing);
    return sent;
  }

  /** Makes a call of `tx` that fails, and carries on as if it had not. */
  catchFailure(tx: Sender, record: RecordLike, how: string | undefined): Promise<unknown> {
    const outgoing = { topic: OUTPUT, value: this.output(record, 'half') };

    async function* breaking() {
      yield outgoing;
      throw new UserError('The input broke.');
    }

    const tooLarge = { ...outgoing, value: outgoing.value.padEnd(MAX_OUTPUT_BYTES + 1000) };

    if (how === 'too-large') return tx.send(tooLarge).catch(ignore);
    if (how === 'signal') return tx.send(outgoing, { signal: AbortSignal.abort() }).catch(ignore);
    return tx.sendAll(breaking()).catch(ignore);
  }
}

function change(outgoing: { value: Buffer; headers: { state: string } }): void {
  outgoing.value.fill('#');
  outgoing.headers.state = '#';
}
