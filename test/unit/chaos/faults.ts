/** The faults that a seed chooses from. Each lasts until it has met traffic, however long that takes. */
import { sleep } from '../../../src/support/async.js';
import type { Crew } from './crew.js';
import type { Random } from './random.js';
import { GROUP } from './roles.js';
import { BROKERS, REQUEST_TIMEOUT_MS, SESSION_TIMEOUT_MS, type Stage } from './stage.js';

const OF_LEADER = ['NOT_LEADER_OR_FOLLOWER', 'KAFKA_STORAGE_ERROR', 'UNKNOWN_TOPIC_OR_PARTITION'];
const OF_EPOCH = [...OF_LEADER, 'FENCED_LEADER_EPOCH', 'UNKNOWN_LEADER_EPOCH'];
const OF_COORDINATOR = ['NOT_COORDINATOR', 'COORDINATOR_NOT_AVAILABLE', 'COORDINATOR_LOAD_IN_PROGRESS'];
const OF_TRANSACTION = [...OF_COORDINATOR, 'CONCURRENT_TRANSACTIONS'];
const OF_GENERATION = [...OF_COORDINATOR, 'REBALANCE_IN_PROGRESS', 'UNKNOWN_MEMBER_ID'];
const OF_SHARE_SESSION = ['SHARE_SESSION_NOT_FOUND', 'INVALID_SHARE_SESSION_EPOCH', 'NOT_LEADER_OR_FOLLOWER'];

/** What a cluster in trouble may answer to a client that has done nothing wrong. */
const ERRORS = {
  Metadata: ['LEADER_NOT_AVAILABLE'],
  FindCoordinator: ['COORDINATOR_NOT_AVAILABLE'],
  Produce: [...OF_LEADER, 'NOT_ENOUGH_REPLICAS', 'REQUEST_TIMED_OUT', 'MESSAGE_TOO_LARGE'],
  Fetch: OF_EPOCH,
  ListOffsets: [...OF_EPOCH, 'OFFSET_NOT_AVAILABLE'],
  OffsetForLeaderEpoch: OF_EPOCH,
  JoinGroup: OF_GENERATION,
  SyncGroup: OF_GENERATION,
  Heartbeat: [...OF_GENERATION, 'ILLEGAL_GENERATION'],
  LeaveGroup: OF_COORDINATOR,
  ConsumerGroupHeartbeat: [...OF_COORDINATOR, 'FENCED_MEMBER_EPOCH', 'UNKNOWN_MEMBER_ID'],
  OffsetFetch: OF_COORDINATOR,
  OffsetCommit: [...OF_COORDINATOR, 'REQUEST_TIMED_OUT'],
  InitProducerId: OF_COORDINATOR,
  AddPartitionsToTxn: OF_TRANSACTION,
  AddOffsetsToTxn: OF_TRANSACTION,
  TxnOffsetCommit: [...OF_COORDINATOR, 'ILLEGAL_GENERATION', 'UNKNOWN_MEMBER_ID'],
  EndTxn: OF_TRANSACTION,
  ShareGroupHeartbeat: [...OF_COORDINATOR, 'UNKNOWN_MEMBER_ID'],
  ShareFetch: OF_SHARE_SESSION,
  ShareAcknowledge: OF_SHARE_SESSION,
};

/** What a broker answers when it has written, but lost its role or its patience while it waited for replicas. */
const ERRORS_AFTER_WRITING = {
  Produce: ['NOT_LEADER_OR_FOLLOWER', 'NOT_ENOUGH_REPLICAS_AFTER_APPEND', 'REQUEST_TIMED_OUT'],
  EndTxn: ['NOT_COORDINATOR', 'COORDINATOR_NOT_AVAILABLE'],
  OffsetCommit: ['NOT_COORDINATOR', 'COORDINATOR_NOT_AVAILABLE'],
  TxnOffsetCommit: ['NOT_COORDINATOR', 'COORDINATOR_NOT_AVAILABLE'],
};

export type Api = keyof typeof ERRORS;

/** What faults need of a workload. */
export interface Target {
  /** The APIs that it keeps calling for as long as records flow. */
  readonly steadyApis: readonly Api[];
  /** Those that it calls only now and then, as after another fault. */
  readonly rareApis: readonly Api[];
  /** Sends a few records, and resolves when they have succeeded or failed. */
  readonly send: () => Promise<unknown>;
  readonly members?: Crew;
}

interface Scene {
  readonly stage: Stage;
  readonly random: Random;
  readonly target: Target;
}

/** The ways to meddle with a request. Each gives the engine's `Fault`. */
const MEDDLINGS = {
  error: ({ stage, random }: Scene, api: Api) =>
    stage.faultInjector.failNext(api, random.pick(ERRORS[api]), { times: random.pick([1, 1, 2, 4]) }),

  'dropped response': ({ stage, random }: Scene, api: Api) =>
    stage.faultInjector.dropNextResponse(api, { times: random.pick([1, 1, 2, 3]) }),

  delay: ({ stage, random }: Scene, api: Api) => stage.delayNext(api, random.between(5, 60)),

  // The client has given up on it by then, so it is applied after its own retry and what followed that.
  'late request': ({ stage, random }: Scene, api: Api) =>
    stage.delayNext(api, REQUEST_TIMEOUT_MS + random.between(20, 400)),
};

async function meddle(scene: Scene, how: string) {
  const { stage, random, target } = scene;
  const api = random.pick(target.steadyApis);
  const fault = MEDDLINGS[how](scene, api);

  stage.note(`${how} in ${api}`);
  await stage.until(
    `a ${api} request`,
    () => fault.hits > 0,
    api.endsWith('Heartbeat') ? undefined : target.send,
  );
}

/** A broker that the workload depends on. */
function chooseLeader({ stage, random }: Scene) {
  return random.pick(stage.partitions).leaderId;
}

function chooseWrite({ random, target }: Scene) {
  return random.pick(['Produce', ...target.steadyApis.filter((api) => api in ERRORS_AFTER_WRITING)]);
}

/** Strikes while records are on their way. */
async function amidTraffic({ stage, target }: Scene, what: string, strike: () => unknown) {
  const sent = target.send();
  await new Promise(setImmediate);

  stage.note(what);
  await strike();
  await stage.waitFor('sends to succeed or fail', sent);
}

const REQUEST_FAULTS = Object.fromEntries(
  Object.keys(MEDDLINGS).map((how) => [how, (scene: Scene) => meddle(scene, how)]),
);

const CLUSTER_FAULTS = {
  async kill(scene: Scene) {
    const { stage, target } = scene;
    const nodeId = chooseLeader(scene);

    await amidTraffic(scene, `kill broker ${nodeId}`, () => stage.engine.kill(nodeId));
    await stage.waitFor('sends to succeed or fail', target.send());
    await stage.engine.restart(nodeId);
  },

  async pause(scene: Scene) {
    const { stage } = scene;
    const nodeId = chooseLeader(scene);

    await amidTraffic(scene, `pause broker ${nodeId}`, () => stage.engine.pause(nodeId));
    await stage.until('the others to take over', () => !stage.isAlive(nodeId));
    await stage.engine.resume(nodeId);
  },

  async 'leader move'(scene: Scene) {
    const { stage, random } = scene;
    const steps = stage.partitions.map(() => random.between(1, BROKERS - 1));

    await amidTraffic(scene, 'move every leader', () =>
      stage.partitions.forEach(({ topic, index, leaderId }, at) =>
        stage.faultInjector.moveLeader({ topic: topic.name, partition: index }, after(leaderId, steps[at])),
      ),
    );
  },

  async 'added partition'(scene: Scene) {
    await amidTraffic(scene, 'add a partition', () => scene.stage.addPartition());
  },

  /** All writes of one kind fail for so long that clients give some up, knowing their outcome or not. */
  async outage(scene: Scene) {
    const { stage, random, target } = scene;
    const api = chooseWrite(scene);
    const always = { times: Infinity };

    const [how, begin] = random.pick([
      [
        'refused',
        () =>
          stage.faultInjector.failNext(
            api,
            api === 'Produce' ? 'NOT_ENOUGH_REPLICAS' : 'NOT_COORDINATOR',
            always,
          ),
      ],
      ['not answered', () => stage.faultInjector.dropNextResponse(api, always)],
      [
        'applied and refused',
        () => stage.failAfterWriting(api, random.pick(ERRORS_AFTER_WRITING[api]), Infinity),
      ],
    ]);

    const fault = begin();
    const isLongEnough = sleep(REQUEST_TIMEOUT_MS + random.between(0, 250));

    stage.note(`outage: ${api} is ${how}`);
    await stage.until(`a ${api} request`, () => fault.hits > 0, target.send);
    await isLongEnough;
    fault.cancel();
  },

  async 'error after writing'(scene: Scene) {
    const { stage, random, target } = scene;
    const api = chooseWrite(scene);
    const fault = stage.failAfterWriting(api, random.pick(ERRORS_AFTER_WRITING[api]), random.between(1, 3));

    stage.note(`error after writing in ${api}`);
    await stage.until(`a ${api} request`, () => fault.hits > 0, target.send);
  },
};

const GROUP_FAULTS = {
  'coordinator move': (scene: Scene) =>
    amidTraffic(scene, 'move every coordinator', () =>
      scene.stage.moveCoordinators((nodeId) => after(nodeId)),
    ),

  join: (scene: Scene) => amidTraffic(scene, 'a member joins', () => scene.target.members!.join()),
  leave: (scene: Scene) => amidTraffic(scene, 'a member leaves', () => scene.target.members!.leave()),
  crash: (scene: Scene) => amidTraffic(scene, 'a member crashes', () => scene.target.members!.crash()),

  /** What the member said last arrives when another has taken its place. */
  async 'crash amid a commit'({ stage, random, target }: Scene) {
    const api = ['EndTxn', 'OffsetCommit', 'ShareFetch'].find((name: Api) =>
      target.steadyApis.includes(name),
    )!;
    const delayMs = SESSION_TIMEOUT_MS + random.between(50, 200);
    const faults = target.members!.clientIds.map((clientId) => stage.delayNext(api, delayMs, { clientId }));

    await stage.until(`a ${api} request`, () => faults.some(({ hits }) => hits > 0), target.send);
    for (const fault of faults) fault.cancel();

    stage.note(`a member crashes amid ${api}`);
    target.members!.crash(faults.findIndex(({ hits }) => hits > 0));
  },

  /** A member's heartbeats fail until its group goes on without it, and it still gets records. */
  async zombie({ stage, random, target }: Scene) {
    const clientId = random.pick(target.members!.clientIds);
    const api = target.steadyApis.find((name) => name.endsWith('Heartbeat'))!;
    const fault = stage.faultInjector.failNext(api, 'COORDINATOR_LOAD_IN_PROGRESS', {
      clientId,
      times: Infinity,
    });

    stage.note(`${clientId} becomes a zombie`);
    await stage.until(`${clientId} to be dropped`, () => fault.hits > 0 && !stage.hasMember(GROUP, clientId));
    await stage.waitFor('sends to succeed or fail', target.send());
    fault.cancel();
  },
};

export const FAULT_KINDS = Object.keys({ ...REQUEST_FAULTS, ...CLUSTER_FAULTS, ...GROUP_FAULTS });

/** No step waits for the recovery from the last. Gives the traps that were laid, which need not have sprung. */
export async function runFaults(scene: Scene, steps: number) {
  const { stage, random, target } = scene;
  const traps = [];

  async function strike(faults: object) {
    const [kind, fault] = random.pick(Object.entries(faults));

    await fault({ ...scene, random: random.fork() });
    stage.count(kind);
  }

  for (let step = 0; step < steps; step++) {
    // A trap lies in wait for the recovery from the faults that follow.
    const [how, api] = [random.pick(Object.keys(MEDDLINGS)), random.pick(target.rareApis)];
    stage.note(`trap: ${how} in ${api}`);
    traps.push(MEDDLINGS[how](scene, api));

    const isOfGroup = target.members && random.chance(0.5);
    await Promise.all([strike(REQUEST_FAULTS), strike(isOfGroup ? GROUP_FAULTS : CLUSTER_FAULTS)]);
  }

  return traps;
}

function after(nodeId: number, steps = 1) {
  return ((nodeId - 1 + steps) % BROKERS) + 1;
}
