import type { CallOptions } from '../common/options.js';

/** What `kafka.diagnose()` accepts. */
export interface DiagnoseOptions extends CallOptions {
  /** The most that it takes. Bootstrap and advertised addresses get half each. The default is 8,000. */
  timeoutMs?: number;
}

/**
 * One step on the way to a broker. `kafka` is the first answer in Kafka's protocol, and `identity` is whether an
 * advertised address leads to the broker and cluster that it stands for.
 */
export type DiagnosisStep = 'dns' | 'tcp' | 'tls' | 'kafka' | 'sasl' | 'metadata' | 'identity';

/** How far one address could be followed. */
export interface AddressCheck {
  /** The `host:port` that was tried, after `mapAddress`. */
  address: string;
  /** What the cluster advertised. Null for a bootstrap address. */
  advertised: string | null;
  /** The broker that advertised it. For a bootstrap address, the one that answered, if it would say. */
  nodeId: number | null;
  /** The cluster that answered. */
  clusterId: string | null;
  /** What the host resolved to. */
  ips: string[];
  /** A step is skipped if it does not apply, was not reached, or cannot be checked with this broker. */
  steps: Record<DiagnosisStep, 'ok' | 'failed' | 'skipped'>;
  /** How long the steps took together. */
  elapsedMs: number;
}

/** Something that is wrong, and what to do about it. */
export interface DiagnosedFault {
  /** `BAD_ADVERTISED_LISTENER`, `LISTENER_NOT_FOUND`, `MIXED_CLUSTERS`, or the code of a connection's error. */
  code: string;
  /** The address concerned, if it is one. */
  address: string | null;
  /** The broker concerned, if it is one. */
  nodeId: number | null;
  /** What was seen, in a sentence or two. */
  problem: string;
  /** What to change. */
  fix: string;
  /** Lines for that broker's `server.properties`, if any help. What could not be seen is in angle brackets. */
  properties: string[];
  /** The same as lines for its service in Docker Compose. */
  compose: string[];
}

/** The result of `kafka.diagnose()`. It survives `JSON.stringify` unchanged, and holds no credentials. */
export interface Diagnosis {
  /** Whether there is no fault. */
  ok: boolean;
  /** The bootstrap addresses in their order, and then the advertised ones by node id. */
  checks: AddressCheck[];
  /** Empty if all is well. */
  faults: DiagnosedFault[];
}
