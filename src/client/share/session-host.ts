import type { KafkaError } from '../../support/errors.js';
import type { Cluster } from '../cluster/cluster.js';
import type { ConnectionPool } from '../cluster/pool.js';
import type { AcknowledgementError, SharePartition } from './acknowledgements.js';
import type { Appetite } from './appetite.js';
import type { Lease } from './lease.js';
import type { ShareSettings } from './options.js';

/** What a share session needs of its member, and what it tells it. */
export interface SessionHost {
  readonly cluster: Cluster;
  readonly pool: ConnectionPool;
  readonly settings: ShareSettings;
  readonly memberId: string;
  readonly appetite: Appetite;
  /** Whether someone waits for the partitions to be opened, even if no records are wanted. */
  readonly isStarting: boolean;
  /** How many records one session may acquire now; 0 while the application has enough. */
  allowance(): number;
  onAcquired(leases: Lease[]): void;
  /** `error` is undefined if the broker took the answers. */
  onAcknowledged(target: SharePartition, error: AcknowledgementError | undefined): void;
  onLocksLost(): void;
  /** Undefined means that a request went well. */
  onTrouble(source: object, error: KafkaError | undefined): void;
  onError(error: KafkaError): void;
}
