import { aSignal, anInteger, checkOptions, type Rule, type Rules } from '../../support/options.js';
import type { Cluster } from '../cluster/cluster.js';
import { ConnectionPool } from '../cluster/pool.js';
import type { CallOptions } from '../common/options.js';
import { AdminCall } from './admin-call.js';

/** Options that every admin method accepts. */
export interface AdminOptions extends CallOptions {
  /** The timeout for the whole call, including retries. The default is `defaultApiTimeoutMs`. */
  timeoutMs?: number;
}

const ADMIN_RULES: Rules<AdminOptions> = { signal: aSignal, timeoutMs: anInteger(1) };

/** The connections that all calls of one `Admin` share. It creates an `AdminCall` for each call. */
export class AdminContext {
  private readonly pool: ConnectionPool;

  constructor(private readonly cluster: Cluster) {
    this.pool = new ConnectionPool(cluster, cluster.settings);
  }

  /**
   * Validates the options and starts the call's timeout. `owner` names the method in error messages, and `action`
   * completes "Could not …".
   */
  begin(owner: string, action: string, options: AdminOptions, rules: Record<string, Rule> = {}): AdminCall {
    checkOptions(owner, options, { ...ADMIN_RULES, ...rules });

    const { signal, timeoutMs = this.cluster.settings.defaultApiTimeoutMs } = options;
    return new AdminCall(this.cluster, this.pool, { action, timeoutMs, signal });
  }
}
