import type { ConsumerRecord } from '../../protocol/records/record.js';
import type { RecordSource } from '../scheduling/lane.js';
import type { Holdings } from './holdings.js';

/** The acquired records of all partitions. Having no order to keep, they share one lane. */
export class Inlet implements RecordSource {
  readonly version = 0;
  readonly position = undefined;

  private waiting: ConsumerRecord[] = [];
  private index = 0;

  constructor(
    readonly label: string,
    private readonly holdings: Holdings,
  ) {}

  /** It stays open during a stop, for the records that are on their last delivery. */
  get isOpen(): boolean {
    return this.holdings.phase !== 'paused';
  }

  get isEmpty(): boolean {
    return this.index === this.waiting.length;
  }

  add(records: ConsumerRecord[]): void {
    this.waiting = this.waiting.slice(this.index).concat(records);
    this.index = 0;
  }

  /** Passes over records that were released, or whose lock has gone, while they waited. */
  fill(): boolean {
    while (!this.isEmpty && !this.holdings.isOurs(this.waiting[this.index]!)) this.index++;
    return !this.isEmpty;
  }

  next(): ConsumerRecord | undefined {
    return this.waiting[this.index++];
  }
}
