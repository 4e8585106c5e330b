import { ErrorCode } from '../../protocol/error-codes.js';
import { onAbort } from '../../support/async.js';
import type { Broker } from './broker.js';
import type { Cluster, Endpoint } from './cluster.js';
import type { CoordinatorType } from './coordinators.js';
import type { Partition } from './log/partition.js';
import type { Login } from './network/login.js';
import { Refusal, refuse } from './refusal.js';

/** The fields with which most answers, and most of their items, tell how it went. */
export interface Outcome {
  errorCode: number;
  errorMessage: string | null;
}

/** The connection that a request came by. */
export interface Peer {
  readonly cluster: Cluster;
  readonly broker: Broker;
  readonly listenerName: string;
  /** As Kafka prints it, such as `/127.0.0.1`. */
  readonly host: string;
  readonly login: Login;
  /** Aborts when the connection closes. */
  readonly closed: AbortSignal;
  /** Closes the connection once this request is answered. */
  hangUp(): void;
}

const SUCCESS: Outcome = { errorCode: ErrorCode.NONE, errorMessage: null };

/** One request that is being served. */
export class Call {
  readonly cluster: Cluster;
  readonly broker: Broker;

  constructor(
    readonly peer: Peer,
    readonly version: number,
    readonly clientId: string,
    private readonly injectedError: number | undefined,
  ) {
    this.cluster = peer.cluster;
    this.broker = peer.broker;
  }

  /** Gives what `work` returns along with its outcome, or only the outcome if it is refused. */
  attempt<T extends object | void>(work: () => T): Attempted<T> {
    if (this.injectedError === undefined) return this.attemptAnyway(work);
    return { errorCode: this.injectedError, errorMessage: null } as Attempted<T>;
  }

  /** The same for bookkeeping that goes on although an error is injected into the items of the request. */
  attemptAnyway<T extends object | void>(work: () => T): Attempted<T> {
    try {
      return { ...SUCCESS, ...work() } as Attempted<T>;
    } catch (thrown) {
      return outcomeOf(thrown) as Attempted<T>;
    }
  }

  /** The same for work that waits. */
  async attemptAsync<T extends object | void>(work: () => Promise<T>): Promise<Attempted<T>> {
    try {
      if (this.injectedError !== undefined) throw new Refusal(this.injectedError);
      return { ...SUCCESS, ...(await work()) } as Attempted<T>;
    } catch (thrown) {
      return outcomeOf(thrown) as Attempted<T>;
    }
  }

  checkCoordinator(type: CoordinatorType, key: string): void {
    if (this.cluster.coordinators.of(type, key) !== this.broker) refuse('NOT_COORDINATOR');
  }

  /** Refuses unless this broker leads the partition, in the epoch that the client knows if it names one. */
  checkLeader(partition: Partition, knownEpoch = -1): void {
    const { leaderId, leaderEpoch } = partition;
    const hint = leaderId < 0 ? {} : { currentLeader: { leaderId, leaderEpoch } };

    if (knownEpoch > leaderEpoch) refuse('UNKNOWN_LEADER_EPOCH');
    if (knownEpoch >= 0 && knownEpoch < leaderEpoch) refuse('FENCED_LEADER_EPOCH', undefined, hint);
    if (leaderId !== this.broker.nodeId) refuse('NOT_LEADER_OR_FOLLOWER', undefined, hint);
  }

  /** Where the leaders are that these answers name in their hints. */
  hintedEndpoints(answers: readonly object[]): Endpoint[] {
    const hasHints = answers.some((answer) => 'currentLeader' in answer);
    return hasHints ? this.cluster.endpoints(this.peer.listenerName) : [];
  }

  /** Holds a long poll until `isReady`, which is asked at each change in the cluster, or its time is up. */
  async poll(maxWaitMs: number, isReady: () => boolean): Promise<void> {
    const { changes } = this.cluster;
    const { closed } = this.peer;
    const stopListening = onAbort(closed, () => changes.notifyAll());

    await changes.until(() => closed.aborted || isReady(), maxWaitMs);
    stopListening();
  }
}

type Attempted<T> = Outcome & (T extends object ? Partial<T> : unknown);

function outcomeOf(thrown: unknown): Outcome {
  if (!(thrown instanceof Refusal)) throw thrown;
  return { ...thrown.details, errorCode: thrown.errorCode, errorMessage: thrown.errorMessage };
}
