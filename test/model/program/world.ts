import { AsyncResource } from 'node:async_hooks';
import { History, type Place } from '../history.js';
import { featuresOf, type Act, type Features, type RecordPlan, type Scenario } from '../scenario/scenario.js';
import type { Brokers } from '../simulation/brokers.js';
import { Clock } from '../simulation/clock.js';
import { Network } from '../simulation/network.js';
import { Dependency } from './dependency.js';

const MAX_CALLS = 4000;

export interface RecordLike {
  readonly topic: string;
  readonly partition: number;
  readonly offset: bigint;
}

/** What all processes of a run share. */
export class World {
  readonly clock = new Clock();
  readonly network = new Network(this.clock);
  readonly dependency = new Dependency(this.clock);
  readonly features: Features;
  readonly history: History;
  brokers!: Brokers;
  lastActAt = 0;
  /** The times at which the running calls exceed `callTimeoutMs`. */
  readonly deadlines = new Map<object, number>();
  /** The user's code and the steps that are under way. The run waits for them before it ends. */
  readonly tasks = new Set<Promise<unknown>>();

  private calls = 0;
  private readonly counts = new Map<string, number>();
  private readonly outerContext = new AsyncResource('World');

  constructor(
    readonly scenario: Scenario,
    isTraced: boolean,
  ) {
    this.features = featuresOf(scenario);
    this.history = new History(this.clock, isTraced);
  }

  plan(id: string | null | undefined): RecordPlan {
    return this.scenario.records!.find((plan) => plan.id === id)!;
  }

  planOf({ topic, partition, offset }: RecordLike): RecordPlan {
    const at = Number(offset);
    const stored = this.history.log.find(
      (it) => it.offset === at && it.partition === partition && it.topic === topic,
    );

    return this.plan(stored?.value);
  }

  nextAct({ id, acts }: RecordPlan): Act | undefined {
    const act = acts?.[this.count(`act ${id}`)];

    if (act) this.lastActAt = this.clock.now;
    return act;
  }

  nextCall(): number {
    if (this.calls > MAX_CALLS) this.clock.isCalledOff = true;
    return this.calls++;
  }

  /** How often this was asked before. */
  count(what: string): number {
    const before = this.counts.get(what) ?? 0;

    this.counts.set(what, before + 1);
    return before;
  }

  /** Runs `work` outside the context of any handler. */
  spawn(work: () => unknown): void {
    const task = this.outerContext.runInAsyncScope(async () => work());

    this.tasks.add(task);
    void task.finally(() => this.tasks.delete(task));
  }
}

export function placeOf({ topic, partition, offset }: RecordLike): Place {
  return { topic, partition, offset: Number(offset) };
}
