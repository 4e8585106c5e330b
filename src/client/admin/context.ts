import { aSignal, anInteger, checkOptions, type Rule, type Rules } from '../../support/options.js';
import type { Cluster } from '../cluster/cluster.js';
import { ConnectionPool } from '../cluster/pool.js';
import type { CallOptions } from '../common/options.js';
import { AdminCall } from './call.js';

/** What every admin call accepts. */
export interface AdminOptions extends CallOptions {
  /** The time for the whole call, retries included. The default is `defaultApiTimeoutMs`. */
  timeoutMs?: number;
}

const ADMIN_RULES: Rules<AdminOptions> = { signal: aSignal, timeoutMs: anInteger(1) };

/** What the admin calls share. */
export class AdminContext {
  private readonly pool: ConnectionPool;

  constructor(private readonly cluster: Cluster) {
    this.pool = new ConnectionPool(cluster, cluster.settings);
  }

  /** Checks the options and starts the clock. `owner` names the method, and `action` completes "Could not …". */
  begin(owner: string, action: string, options: AdminOptions, rules: Record<string, Rule> = {}): AdminCall {
    checkOptions(owner, options, { ...ADMIN_RULES, ...rules });

    const { signal, timeoutMs = this.cluster.settings.defaultApiTimeoutMs } = options;
    return new AdminCall(this.cluster, this.pool, { action, timeoutMs, signal });
  }
}
