import { ErrorCode } from '../../../protocol/error-codes.js';
import { onAbort } from '../../../support/async.js';
import type { CoordinatorType } from '../cluster/coordinator-locator.js';
import type { MemoryBroker } from '../cluster/memory-broker.js';
import type { MemoryCluster, NodeEndpoint } from '../cluster/memory-cluster.js';
import { ApiError, throwApiError } from '../common/api-error.js';
import type { Partition } from '../log/partition.js';
import type { SaslServerAuthenticator } from '../sasl/server-authenticator.js';
import type { ShareRequestContext } from '../share/environment.js';

/** The error fields that most responses have, at the top level or for each topic or partition. */
export interface ErrorStatus {
  errorCode: number;
  errorMessage: string | null;
}

/** The connection on which a request arrived. */
export interface ClientConnection {
  readonly cluster: MemoryCluster;
  readonly broker: MemoryBroker;
  readonly listenerName: string;
  /** The client's address as Kafka prints it, such as `/127.0.0.1`. */
  readonly host: string;
  readonly authenticator: SaslServerAuthenticator;
  /** Aborts when the connection closes. */
  readonly closed: AbortSignal;
  /** Closes the connection after the response to the current request, if there is one. */
  closeAfterResponse(): void;
}

const SUCCESS: ErrorStatus = { errorCode: ErrorCode.NONE, errorMessage: null };

/**
 * What a handler gets along with a request: the cluster, the broker and connection that received it, its header fields,
 * and any error that `failNext` injected.
 */
export class RequestContext implements ShareRequestContext {
  readonly cluster: MemoryCluster;
  readonly broker: MemoryBroker;

  constructor(
    readonly connection: ClientConnection,
    readonly version: number,
    readonly clientId: string,
    private readonly injectedError: number | undefined,
  ) {
    this.cluster = connection.cluster;
    this.broker = connection.broker;
  }

  /**
   * Runs `operation`, and returns its result merged with the error fields of a response. If it throws an `ApiError`,
   * returns the fields of that error. If an error was injected, returns that one without running `operation`.
   */
  catchApiError<T extends object | void>(operation: () => T): ResultWithError<T> {
    if (this.injectedError === undefined) return this.catchApiErrorIgnoringFault(operation);
    return { errorCode: this.injectedError, errorMessage: null } as ResultWithError<T>;
  }

  /**
   * Like `catchApiError`, but runs `operation` even if an error was injected. Fetch uses it to keep the session up to
   * date while the partitions get the injected error.
   */
  catchApiErrorIgnoringFault<T extends object | void>(operation: () => T): ResultWithError<T> {
    try {
      return { ...SUCCESS, ...operation() } as ResultWithError<T>;
    } catch (thrown) {
      return toErrorStatus(thrown) as ResultWithError<T>;
    }
  }

  /** Like `catchApiError`, for an asynchronous operation. */
  async catchApiErrorAsync<T extends object | void>(
    operation: () => Promise<T>,
  ): Promise<ResultWithError<T>> {
    try {
      if (this.injectedError !== undefined) throw new ApiError(this.injectedError);
      return { ...SUCCESS, ...(await operation()) } as ResultWithError<T>;
    } catch (thrown) {
      return toErrorStatus(thrown) as ResultWithError<T>;
    }
  }

  /** Throws NOT_COORDINATOR unless this broker is the coordinator of the group or transactional id. */
  checkCoordinator(type: CoordinatorType, key: string): void {
    if (this.cluster.coordinators.coordinatorFor(type, key) !== this.broker) throwApiError('NOT_COORDINATOR');
  }

  /**
   * Throws unless this broker leads the partition and `knownEpoch`, if the client sent one, is the current leader
   * epoch. If the client's metadata is stale, the error names the current leader (KIP-951).
   */
  checkLeader(partition: Partition, knownEpoch = -1): void {
    const { leaderId, leaderEpoch } = partition;
    const hint = leaderId < 0 ? {} : { currentLeader: { leaderId, leaderEpoch } };

    if (knownEpoch > leaderEpoch) throwApiError('UNKNOWN_LEADER_EPOCH');
    if (knownEpoch >= 0 && knownEpoch < leaderEpoch) throwApiError('FENCED_LEADER_EPOCH', undefined, hint);
    if (leaderId !== this.broker.nodeId) throwApiError('NOT_LEADER_OR_FOLLOWER', undefined, hint);
  }

  /**
   * Returns the `nodeEndpoints` of a response: the brokers' addresses if any partition names a new leader (KIP-951).
   */
  leaderEndpointsFor(partitions: readonly object[]): NodeEndpoint[] {
    const hasHints = partitions.some((partition) => 'currentLeader' in partition);
    return hasHints ? this.cluster.endpoints(this.connection.listenerName) : [];
  }

  /**
   * Delays a fetch until `isReady` returns true, `maxWaitMs` passes or the connection closes. `isReady` is called again
   * each time that `cluster.changes` is notified.
   */
  async waitUntil(maxWaitMs: number, isReady: () => boolean): Promise<void> {
    const { changes } = this.cluster;
    const { closed } = this.connection;
    const stopListening = onAbort(closed, () => changes.notifyAll());

    await changes.until(() => closed.aborted || isReady(), maxWaitMs);
    stopListening();
  }
}

type ResultWithError<T> = ErrorStatus & (T extends object ? Partial<T> : unknown);

function toErrorStatus(thrown: unknown): ErrorStatus {
  if (!(thrown instanceof ApiError)) throw thrown;
  return { ...thrown.details, errorCode: thrown.errorCode, errorMessage: thrown.errorMessage };
}
