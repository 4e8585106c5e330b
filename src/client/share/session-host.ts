import type { KafkaError } from '../../support/errors.js';
import type { Cluster } from '../cluster/cluster.js';
import type { ConnectionPool } from '../cluster/pool.js';
import type { AcknowledgementError, TopicIdPartition } from './acknowledgements.js';
import type { AcquireSizer } from './acquire-sizer.js';
import type { AcquisitionLock } from './acquisition-lock.js';
import type { ShareSettings } from './options.js';

/** What a `ShareSession` needs from its `ShareFeed`. */
export interface SessionHost {
  readonly cluster: Cluster;
  readonly pool: ConnectionPool;
  readonly settings: ShareSettings;
  readonly memberId: string;
  readonly sizer: AcquireSizer;
  /** Whether `start()` is waiting for the partitions to be added to the session, even if no records are needed. */
  readonly isStarting: boolean;
  /** How many records one session may acquire now. It is 0 while the application has enough. */
  maxRecords(): number;
  onAcquired(locks: AcquisitionLock[]): void;
  /** `error` is undefined if the broker accepted the acknowledgements. */
  onAcknowledged(target: TopicIdPartition, error: AcknowledgementError | undefined): void;
  onLocksLost(): void;
  /** Reports a failed request for health checks. Undefined clears the problem. */
  setProblem(error: KafkaError | undefined, source: object): void;
  onError(error: KafkaError): void;
}
