import { ConnectionError } from '../../support/errors.js';
import { withAnySignal } from '../../support/async.js';
import { anInteger, aSignal, checkOptions } from '../../support/options.js';
import type { Cluster, ConnectionConfig } from '../cluster/cluster.js';
import { describeSharedAddress } from '../cluster/advertised-listener-check.js';
import { brokerKey } from '../cluster/broker-connector.js';
import { formatAddress, isSameAddress } from '../network/address.js';
import { AddressProber, type BrokerProbe, type BootstrapProbe, type AddressProbe } from './address-prober.js';
import { faultsOf, type ProbeResults } from './faults.js';
import type { AddressCheck, DiagnoseOptions, Diagnosis, DiagnosisStep } from './report.js';

const DEFAULT_TIMEOUT_MS = 8000;

export const STEPS: readonly DiagnosisStep[] = ['dns', 'tcp', 'tls', 'kafka', 'sasl', 'metadata', 'identity'];

/** Implements `kafka.diagnose()`: probes every bootstrap and advertised address, and reports the faults found. */
export async function diagnose(cluster: Cluster, options: DiagnoseOptions): Promise<Diagnosis> {
  checkOptions('kafka.diagnose()', options, { timeoutMs: anInteger(1), signal: aSignal });

  const { connectionConfig, settings } = cluster;
  const requestTimeoutMs = Math.ceil((options.timeoutMs ?? DEFAULT_TIMEOUT_MS) / 2);

  const results = await withAnySignal([options.signal, cluster.signal], async (signal) => {
    const prober = new AddressProber(connectionConfig, {
      clientId: settings.clientId,
      requestTimeoutMs,
      signal,
    });
    const probed = await probeAll(connectionConfig, prober);

    signal.throwIfAborted();
    return probed;
  });

  failSharedAddresses(results.brokers);

  const faults = faultsOf(results);
  const checks = [...results.bootstraps, ...results.brokers].map((probe) => toCheck(probe, connectionConfig));
  return { ok: faults.length === 0, checks, faults };
}

/** Probes each advertised address as soon as it is known, so that an unresponsive bootstrap server delays no other. */
async function probeAll(
  { bootstrapServers }: ConnectionConfig,
  prober: AddressProber,
): Promise<ProbeResults> {
  const probes = new Map<string, Promise<BrokerProbe>>();

  const bootstraps = await Promise.all(
    bootstrapServers.map(async (address) => {
      const bootstrap = await prober.probeBootstrap(address);

      for (const broker of bootstrap.brokers) {
        const key = `${bootstrap.clusterId}/${brokerKey(broker)}`;
        if (!probes.has(key)) probes.set(key, prober.probeBroker(bootstrap, broker));
      }

      return bootstrap;
    }),
  );

  const brokers = await Promise.all(probes.values());
  return { bootstraps, brokers: brokers.sort((a, b) => a.broker.nodeId - b.broker.nodeId) };
}

/**
 * Fails the identity step of brokers that share an address, which cannot lead to all of them. One that the address is
 * confirmed to lead to is left alone.
 */
function failSharedAddresses(probes: readonly BrokerProbe[]): void {
  for (const probe of probes) {
    if (probe.isIdentified || (probe.failure && probe.failure.step !== 'identity')) continue;

    const sharingIds = probes
      .filter(
        ({ bootstrap, address }) => bootstrap === probe.bootstrap && isSameAddress(address, probe.address),
      )
      .map(({ broker }) => broker.nodeId);

    if (sharingIds.length > 1) {
      probe.failure = {
        step: 'identity',
        error: new ConnectionError('WRONG_BROKER', describeSharedAddress(sharingIds)),
      };
    }
  }
}

function toCheck(probe: BootstrapProbe | BrokerProbe, config: ConnectionConfig): AddressCheck {
  const broker = 'broker' in probe ? probe.broker : undefined;
  const steps = STEPS.map((step) => [step, outcomeOf(step, probe, config)]);

  return {
    address: formatAddress(probe.address),
    advertised: broker ? formatAddress(broker) : null,
    nodeId: (broker ?? probe.identity)?.nodeId ?? null,
    clusterId: probe.clusterId,
    ips: probe.progress.ips,
    steps: Object.fromEntries(steps) as AddressCheck['steps'],
    elapsedMs: probe.elapsedMs,
  };
}

function outcomeOf(
  step: DiagnosisStep,
  { failure, progress, brokers, isIdentified }: AddressProbe & { isIdentified?: boolean },
  { dialerSettings }: ConnectionConfig,
): AddressCheck['steps'][DiagnosisStep] {
  if (step === failure?.step) return 'failed';

  const isPast = (other: DiagnosisStep): boolean => STEPS.indexOf(step) > STEPS.indexOf(other);
  const wasNotReached = failure && brokers.length === 0 && (isPast(failure.step) || isPast(progress.phase));
  const isNotApplicable =
    step === 'identity' ? !isIdentified : (step === 'tls' || step === 'sasl') && !dialerSettings[step];

  return wasNotReached || isNotApplicable ? 'skipped' : 'ok';
}
