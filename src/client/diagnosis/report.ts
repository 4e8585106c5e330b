import type { CallOptions } from '../common/options.js';

/** The options of `kafka.diagnose()`. */
export interface DiagnoseOptions extends CallOptions {
  /** The total time limit. Bootstrap and advertised addresses get half of it each. The default is 8,000. */
  timeoutMs?: number;
}

/**
 * One step of connecting to a broker. `kafka` is the first response in the Kafka protocol. `identity` checks that an
 * advertised address leads to the broker and cluster that advertised it.
 */
export type DiagnosisStep = 'dns' | 'tcp' | 'tls' | 'kafka' | 'sasl' | 'metadata' | 'identity';

/** The result of each step for one address. */
export interface AddressCheck {
  /** The `host:port` that was tried, after `mapAddress`. */
  address: string;
  /** The address that the cluster advertised. Null for a bootstrap address. */
  advertised: string | null;
  /** The broker that advertised the address. For a bootstrap address, the broker that responded, if that is known. */
  nodeId: number | null;
  /** The id of the cluster that responded. */
  clusterId: string | null;
  /** The IP addresses that the host resolved to. */
  ips: string[];
  /** A step is skipped if it does not apply, was not reached, or cannot be checked with this broker. */
  steps: Record<DiagnosisStep, 'ok' | 'failed' | 'skipped'>;
  /** How long the steps took together. */
  elapsedMs: number;
}

/** A problem that was found, and how to fix it. */
export interface DiagnosedFault {
  /** `BAD_ADVERTISED_LISTENER`, `LISTENER_NOT_FOUND`, `MIXED_CLUSTERS`, or the code of a connection's error. */
  code: string;
  /** The affected address, if the fault concerns one. */
  address: string | null;
  /** The affected broker, if the fault concerns one. */
  nodeId: number | null;
  /** What was seen, in a sentence or two. */
  problem: string;
  /** What to change. */
  fix: string;
  /**
   * Suggested lines for that broker's `server.properties`, if any. Unknown values are placeholders in angle brackets.
   */
  properties: string[];
  /** The same settings as lines for the broker's service in Docker Compose. */
  compose: string[];
}

/** The result of `kafka.diagnose()`. It is plain JSON data, and holds no credentials. */
export interface Diagnosis {
  /** True if no fault was found. */
  ok: boolean;
  /** The bootstrap addresses in their order, and then the advertised ones by node id. */
  checks: AddressCheck[];
  /** Empty if all is well. */
  faults: DiagnosedFault[];
}
