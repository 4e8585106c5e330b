/** A run's history, arranged by record. Nothing in the oracle imports the product. */
import { labelOf, type Event, type Place, type StoredRecord, type TopicPartition } from '../history.js';
import { CONTROL, DELIVERY_LIMIT, INPUT, OUTPUT } from '../scenario/constants.js';
import {
  featuresOf,
  isUndecodable,
  isUnwritable,
  type Features,
  type RecordPlan,
  type Scenario,
} from '../scenario/scenario.js';
import { countableFailures, crashedOutAt } from './blame.js';
import { retryPolicyOf } from './retry-policy.js';

export type EventOf<Type extends Event['type']> = Event & { type: Type };
export type Evidence = { readonly events: readonly Event[]; readonly log: readonly StoredRecord[] };

export type Call = EventOf<'call'> & {
  readonly end: EventOf<'return'> | undefined;
  readonly endTick: number;
};

/** A record that the application reads: one of the input, or its copy in a retry or dead-letter topic. */
export interface Input extends StoredRecord {
  readonly label: string;
  readonly plan: RecordPlan;
  readonly calls: Call[];
  /** False if it is aborted, or lies before the place where the group starts. */
  readonly isDue: boolean;
  /** The tick from which it was handled or recovered, with its outputs stored. */
  readonly finishedAt: number;
  /** The tick from which it was finished or passed by a seek, so that a commit may pass it. */
  readonly settledAt: number;
  /** The tick from which the calls that are ordered after it may begin. */
  readonly releasedAt: number;
}

export function isDeadLetter({ topic }: TopicPartition): boolean {
  return /(-dlt|\.DLT|^dead)$/.test(topic);
}

export function isSamePartition(a: TopicPartition, b: TopicPartition): boolean {
  return a.partition === b.partition && a.topic === b.topic;
}

function isSamePlace(a: Place, b: Place): boolean {
  return a.offset === b.offset && isSamePartition(a, b);
}

export class Facts {
  readonly features: Features;
  readonly log: readonly StoredRecord[];
  readonly calls: Call[];
  readonly inputs: Input[];
  /** Without the replies that tell of an error, which have no value. */
  readonly outputs: StoredRecord[];
  /** What was written to retry and dead-letter topics. */
  readonly copies: StoredRecord[];
  readonly hasFaults: boolean;
  readonly hasAmbiguousFaults: boolean;
  /** Whether the group may drop a member, which then reads on beside its successor until it hears of that. */
  readonly mayDropMembers: boolean;
  /** Whether there is only ever one member, which nothing takes a partition from. */
  readonly isAlone: boolean;
  /** Whether that member starts once, and makes no seek. */
  readonly isUndisturbed: boolean;
  /** How long after a seek a call that had begun before it may reach the user's code, through serdes and filters. */
  readonly graceMs: number;

  private readonly attemptsById = new Map<string | null, EventOf<'failed'>[]>();
  private readonly byType = new Map<string, Event[]>();

  constructor(
    readonly scenario: Scenario,
    private readonly evidence: Evidence,
  ) {
    const { events, log } = evidence;
    const { options = {}, code = {} } = scenario;

    for (const event of events) {
      if (!this.byType.has(event.type)) this.byType.set(event.type, []);
      this.byType.get(event.type)!.push(event);
    }

    this.features = featuresOf(scenario);
    this.log = log;
    this.outputs = log.filter(({ topic, value }) => topic === OUTPUT && value !== null);
    this.copies = log.filter(({ topic }) => ![INPUT, OUTPUT, CONTROL].includes(topic));
    this.hasFaults = this.all('fault').length > 0;
    this.hasAmbiguousFaults = this.all('fault').some(({ isAmbiguous }) => isAmbiguous);

    this.mayDropMembers = this.hasFaults || options.maxPollIntervalMs !== undefined;

    this.isAlone =
      !this.mayDropMembers &&
      (options.concurrency ?? 1) === 1 &&
      this.all('starting').every(({ process }) => process === 0);

    this.isUndisturbed = this.isAlone && this.all('seek').length === 0 && this.all('starting').length === 1;

    // A pipeline's steps see a running batch record by record, and a fault may hold up a call's transaction.
    const isSlow = scenario.kind === 'pipeline' || (this.hasFaults && this.features.isTransactional);
    this.graceMs = isSlow ? Infinity : 150;

    const ends = new Map(this.all('return').map((end) => [end.call, end]));
    this.calls = this.all('call').map((call) => {
      const end = ends.get(call.call);
      return { ...call, end, endTick: end?.tick ?? Infinity };
    });

    const read = this.copies.filter((copy) => code.hasDltHandler || !isDeadLetter(copy));
    this.inputs = [...log.filter(({ topic }) => topic === INPUT), ...read].map((record) =>
      this.toInput(record),
    );
  }

  all<Type extends Event['type']>(type: Type): EventOf<Type>[] {
    return (this.byType.get(type) ?? []) as EventOf<Type>[];
  }

  /** The events of one type about one record, or with only a partition about that. */
  about<Type extends Event['type']>(type: Type, target: Place): EventOf<Type>[] {
    return this.all(type).filter((event) =>
      'offset' in event ? isSamePlace(event as never, target) : isSamePartition(event as never, target),
    );
  }

  inputAt(place: Place): Input | undefined {
    return this.inputs.find((input) => isSamePlace(input, place));
  }

  inputsOf(partition: TopicPartition): Input[] {
    return this.inputs.filter((input) => isSamePartition(input, partition));
  }

  /** The first record of each partition that is read. */
  get partitions(): Input[] {
    return this.inputs.filter(
      (input, at) => this.inputs.findIndex((it) => isSamePartition(it, input)) === at,
    );
  }

  /** The highest offset that was committed before `tick`, or 0. */
  committedBy(partition: TopicPartition, tick: number): number {
    const commits = this.all('committed').filter((it) => it.tick < tick && isSamePartition(it, partition));
    return Math.max(0, ...commits.map(({ offset }) => offset));
  }

  /** Those that may have moved a partition. A seek never moves a retry topic. */
  seeksOf({ topic, partition }: TopicPartition): EventOf<'seek'>[] {
    return topic === INPUT
      ? this.all('seek').filter((seek) => (seek.partition ?? partition) === partition)
      : [];
  }

  /** The lowest and the highest offset that a seek can have led to. The end is looked up some time after the call. */
  rangeOf(seek: EventOf<'seek'>, partition: TopicPartition): [number, number] {
    const { to } = seek;
    if (to === 'beginning') return [0, 0];
    if (typeof to === 'number' && to >= 0) return [to, to];

    const records = this.log.filter((record) => isSamePartition(record, partition));
    const byTime = typeof to === 'object' ? records.find(({ time }) => time >= to.timestamp) : undefined;
    if (byTime && byTime.tick < seek.tick) return [byTime.offset, byTime.offset];

    const nextCall = this.calls.find(
      (call) =>
        call.time > seek.time + this.graceMs &&
        call.process === seek.process &&
        call.records.some((record) => isSamePartition(record, partition)),
    );

    // A transaction's marker takes an offset after its records.
    const earliestEnd = (records.findLast(({ tick }) => tick < seek.tick)?.offset ?? -1) + 1;
    const last = records.findLast(({ tick }) => tick < (nextCall?.tick ?? Infinity));
    const latestEnd = last ? last.offset + (last.isTransactional ? 2 : 1) : 0;
    const back = typeof to === 'number' ? to : 0;

    return [Math.max(earliestEnd + back, 0), Math.min(latestEnd + back, byTime?.offset ?? Infinity)];
  }

  /** The failures of a record and of its copies. */
  failuresOf(id: string | null): EventOf<'failed'>[] {
    const places = this.log.filter(({ value }) => value === id);
    return this.all('failed').filter((failure) => places.some((place) => isSamePlace(place, failure)));
  }

  /** Those of its failures that may count as attempts. */
  attemptsOf(id: string | null): EventOf<'failed'>[] {
    if (!this.attemptsById.has(id)) this.attemptsById.set(id, countableFailures(this, this.failuresOf(id)));
    return this.attemptsById.get(id)!;
  }

  /** The calls for a record and for its copies. */
  callsOf(id: string | null): Call[] {
    const places = this.log.filter(({ value }) => value === id);
    return this.calls.filter(({ records }) =>
      records.some((it) => places.some((place) => isSamePlace(place, it))),
    );
  }

  timeOf(tick: number): number {
    const { events, log } = this.evidence;
    return (log.find((it) => it.tick === tick) ?? events.find((it) => it.tick >= tick))?.time ?? Infinity;
  }

  /** The tick from which `recover` may have a record, since its own attempts are spent. */
  spentAt(record: StoredRecord): number {
    if (isUndecodable(this.planOf(record), this.scenario)) return 0;

    // In a share group every delivery is an attempt, however it ended.
    const delivery = (count: number) =>
      this.about('acquired', record).find((it) => it.deliveryCount >= count);
    const last = delivery(DELIVERY_LIMIT);

    const ends = this.attemptsOf(record.value).map((failure, before) => {
      const { attempts, giveUpAfterMs, delayAfter } = retryPolicyOf(this.scenario, failure);
      const isLast = before + 1 >= attempts || failure.tick > (delivery(attempts)?.tick ?? Infinity);
      if (failure.isFatal || isLast) return failure.tick;
      if (giveUpAfterMs === Infinity) return Infinity;

      const count = before + this.about('acquired', record).length + this.all('crashed').length + 1;
      return this.outOfTimeAt(record, failure, giveUpAfterMs - delayAfter(count).longest);
    });

    return Math.min(last?.tick ?? Infinity, crashedOutAt(this, record.value), ...ends);
  }

  planOf({ value }: StoredRecord): RecordPlan {
    return this.scenario.records?.find(({ id }) => id === value) ?? { id: String(value) };
  }

  isReadable({ visibleAt }: StoredRecord): boolean {
    const level = this.scenario.options?.isolationLevel ?? (this.features.isShare ? 'read_uncommitted' : '');
    return visibleAt < Infinity || level === 'read_uncommitted';
  }

  /** When `limitMs` had passed since the record's first failure, unless it was called again after `failure` by then. */
  private outOfTimeAt({ value }: StoredRecord, failure: EventOf<'failed'>, limitMs: number): number {
    const { events, log } = this.evidence;
    const limit = this.failuresOf(value)[0]!.time + limitMs;
    if (failure.time > limit) return failure.tick;

    const next = this.callsOf(value).find(({ tick }) => tick > failure.tick);
    if (next && next.time <= limit) return Infinity;

    return Math.min(...[events, log].map((all) => all.find(({ time }) => time > limit)?.tick ?? Infinity));
  }

  private toInput(record: StoredRecord): Input {
    const plan = this.planOf(record);
    const calls = this.calls.filter((call) => call.records.some((place) => isSamePlace(place, record)));

    const dones = this.about('done', record);
    const drops = this.about('filtered', record).filter(({ isKept }) => !isKept);
    const removedAt = Math.min(this.recoveredAt(record), ...drops.map(({ tick }) => tick));

    const storedAt = (output: string) =>
      Math.min(
        ...this.outputs.filter(({ value }) => value?.startsWith(`${output} `)).map((it) => it.visibleAt),
      );
    const handledAt = dones.map(({ tick, outputs = [] }) => Math.max(tick, ...outputs.map(storedAt)));

    const passes = this.seeksOf(record).filter(
      (seek) => record.offset >= (seek.from ?? 0) && record.offset < this.rangeOf(seek, record)[1],
    );

    const finishedAt = Math.min(removedAt, ...handledAt);
    const settledAt = Math.min(finishedAt, ...passes.map(({ tick }) => tick));

    // The steps of a pipeline go through a whole batch before any result is written.
    const isWrittenLater = this.scenario.kind === 'pipeline' && isUnwritable(plan, this.scenario);
    const deferrals = calls
      .filter(({ end }) => end?.isDeferred || isWrittenLater)
      .map(({ endTick }) => endTick);
    const releasedAt = Math.min(settledAt, ...deferrals, ...dones.map(({ tick }) => tick));
    const isDue = this.isReadable(record) && !this.mayLieBeforeStart(record, plan);

    return { ...record, label: labelOf(record), plan, calls, isDue, finishedAt, settledAt, releasedAt };
  }

  private mayLieBeforeStart(record: StoredRecord, { at }: RecordPlan): boolean {
    const { options, code, hasOffsets, commitMetadata } = this.scenario;
    if (record.topic !== INPUT) return false;
    if (this.features.startsAtEnd && at === undefined) return true;

    // Offsets that klamm has not chosen do not tell a later member which partitions are new.
    const hasForeignOffsets = hasOffsets || commitMetadata || code?.commits === 'offsets';
    const isAdded = this.about('partition-added', record).length > 0;
    const isLatest = (options?.autoOffsetReset ?? 'latest') === 'latest';

    return Boolean(isLatest && isAdded && hasForeignOffsets) && this.all('starting').length > 1;
  }

  /** When it was skipped, or a copy of it stored in the next retry topic or the dead-letter topic. */
  private recoveredAt(record: StoredRecord): number {
    const { isListener, recover } = this.features;
    if (!isListener) return Infinity;

    const spentAt = this.spentAt(record);
    const isUnread = isUndecodable(this.planOf(record), this.scenario) || this.features.isShare;
    const blamedAt = Math.max(record.tick, crashedOutAt(this, record.value));
    const failedAt = isUnread
      ? record.tick
      : Math.min(this.about('failed', record)[0]?.tick ?? Infinity, blamedAt);
    const copies = this.copies.filter(({ value, tick }) => value === record.value && tick > failedAt);

    return Math.min(
      recover === 'skip' ? Math.max(spentAt, failedAt) : Infinity,
      ...copies.map((it) => it.visibleAt),
    );
  }
}
