/** Carries out a scenario's steps on its processes and brokers. */
import { GROUP, MAX_BATCH_ELEMENTS, OUTPUT, TIMES } from '../scenario/constants.js';
import type { RecordPlan, Step } from '../scenario/scenario.js';
import type { InputRecord } from '../simulation/brokers.js';
import { ConsumerProcess } from './consumer-process.js';
import { ListenerProcess } from './listener-process.js';
import type { Process } from './process.js';
import type { World } from './world.js';

const MAX_PROCESSES = 3;

export class Steps {
  /** Those that are neither leaving nor dead. */
  readonly processes: Process[] = [];

  private readonly faults: { cancel(): void }[] = [];
  private readonly brokersInTrouble = new Set<unknown>();
  private launched = 0;
  private seats = 0;

  constructor(private readonly world: World) {}

  launch(seat = this.seats++): Promise<boolean> {
    const { world } = this;
    const process = new (world.features.isListener ? ListenerProcess : ConsumerProcess)(
      world,
      this.launched++,
      seat,
    );

    this.processes.push(process);
    process.onCrashByRecord = () => this.replace(process);
    return process.start();
  }

  /** Neighbours that are alike share a batch, except that an unreadable record has its own. */
  write(plans: readonly RecordPlan[]): void {
    const { brokers } = this.world;
    const batches: RecordPlan[][] = [];
    const partitionOf = ({ partition = 0 }: RecordPlan) => brokers.inputs[partition % brokers.inputs.length]!;
    const isAlone = ({ trait, headerBytes = 0 }: RecordPlan) => trait === 'unreadable' || headerBytes > 1000;

    for (const plan of plans) {
      const batch = batches.findLast(([first]) => partitionOf(first!) === partitionOf(plan));
      const fits = batch && batch.length < 4 && batch[0]!.transaction === plan.transaction;

      if (fits && !isAlone(batch[0]!) && !isAlone(plan)) batch.push(plan);
      else batches.push([plan]);
    }

    for (const batch of batches)
      brokers.write(partitionOf(batch[0]!), batch.map(toInput), batch[0]!.transaction);
  }

  /** Faults that have not met their requests yet are called off. */
  cancelFaults(): void {
    for (const fault of this.faults) fault.cancel();
  }

  async perform(step: Step): Promise<void> {
    const { world, processes } = this;
    const { clock, brokers, network } = world;
    const { who = 0, ms = 0 } = step;
    const process = processes[who % processes.length];

    world.history.note(`step: ${JSON.stringify(step)}`);

    switch (step.do) {
      case 'join':
        if (processes.length < MAX_PROCESSES) void this.launch();
        return;

      case 'leave':
      case 'crash': {
        if (!process) return;

        processes.splice(processes.indexOf(process), 1);
        const isLast = processes.length === 0;

        await (step.do === 'crash' ? process.crash() : process.leave());
        await clock.sleep(ms);
        if (isLast) void this.launch(process.seat);
        return;
      }

      case 'restart':
        return process?.restart(step);

      case 'pause': {
        const controls = process?.controls;

        process?.emit({ type: 'paused' });
        controls?.pause();
        return clock.sleep(ms).then(() => controls?.resume());
      }

      case 'seek':
        return process?.seek((target) => process.controls.seek(target), step, who);

      case 'outage':
        return world.dependency.goDown(ms, step.how);

      case 'add-partition':
        return brokers.addPartition();

      case 'quiet-period':
        return this.beQuiet();

      case 'isolate':
        this.announce(step, true);
        return process && network.isolate(process.host, ms);

      default:
        return this.strikeBrokers(step);
    }
  }

  /** As a supervisor would, starts a process in place of one that has died. */
  private replace(process: Process): void {
    const at = this.processes.indexOf(process);
    if (at < 0) return;

    this.processes.splice(at, 1);
    this.world.spawn(() => this.world.clock.sleep(100).then(() => void this.launch(process.seat)));
  }

  /** Nothing is written for longer than offsets are kept, and then the application is deployed again. */
  private async beQuiet(): Promise<void> {
    const { clock, brokers } = this.world;

    await clock.sleep(TIMES.offsetRetention + 10_000);
    if (!brokers.cluster.groups.find(GROUP) || this.processes.length === 0) return;

    brokers.expireOffsets(TIMES.offsetRetention);
    this.processes[0]!.restart({ ms: 100 });
  }

  private async strikeBrokers(step: Step): Promise<void> {
    const { clock, brokers } = this.world;
    const { faultInjector, servers, cluster } = brokers;
    const { who = 0, ms = 0 } = step;
    const alive = cluster.brokers.filter(({ isAlive }) => isAlive);
    const after = (nodeId: number) => alive.find((broker) => broker.nodeId > nodeId) ?? alive[0]!;

    this.announce(step, !['refuse', 'move-leaders', 'move-coordinators'].includes(step.do));

    switch (step.do) {
      case 'refuse':
        return void this.faults.push(
          faultInjector.failNext(step.api, step.error as never, { times: step.times }),
        );

      case 'drop-response':
        return void this.faults.push(faultInjector.dropNextResponse(step.api, { times: step.times }));

      case 'delay': {
        const fault = faultInjector.delayNext(step.api, ms, {});

        this.faults.push(fault);
        return void fault.spent.then(() => fault.hits > 0 && this.world.spawn(() => clock.sleep(ms + 10)));
      }

      case 'refuse-after-writing': {
        const fault = { api: step.api, error: step.error, times: step.times ?? 1 };

        brokers.errorsAfterWriting.add(fault);
        return void this.faults.push({ cancel: () => brokers.errorsAfterWriting.delete(fault) });
      }

      case 'move-leaders':
        if (alive.length > 0)
          for (const partition of brokers.partitions) partition.moveTo(after(partition.leaderId));
        return;

      case 'move-coordinators': {
        const brokerByKey = cluster.coordinators['brokerByKey'];
        if (alive.length > 0)
          for (const [key, { nodeId }] of brokerByKey) brokerByKey.set(key, after(nodeId));
        return;
      }

      default: {
        const server = servers[who % servers.length]!;
        if (this.brokersInTrouble.has(server)) return;

        this.brokersInTrouble.add(server);
        await (step.do === 'kill-broker' ? server.stop() : server.pause());
        await clock.sleep(ms);
        await (step.do === 'kill-broker' ? server.start() : server.resume());
        this.brokersInTrouble.delete(server);
      }
    }
  }

  private announce(step: Step, isAmbiguous: boolean): void {
    this.world.history.add({ type: 'fault', what: 'api' in step ? step.api : step.do, isAmbiguous });
  }
}

function toInput({ id, key, headerBytes, trait }: RecordPlan): InputRecord {
  const headers: InputRecord['headers'] = [['kafka_replyTopic', OUTPUT]];

  if (trait === 'unreadable') while (headers.length <= MAX_BATCH_ELEMENTS) headers.push(['padding', '']);
  else if (headerBytes) headers.push(['padding', 'p'.repeat(headerBytes)]);

  return { key: key ?? null, value: id, headers };
}
