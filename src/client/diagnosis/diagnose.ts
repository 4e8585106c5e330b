import { ConnectionError } from '../../support/errors.js';
import { withAnySignal } from '../../support/async.js';
import { anInteger, aSignal, checkOptions } from '../../support/options.js';
import type { Cluster, ConnectionConfig } from '../cluster/cluster.js';
import { describeSharedAddress } from '../cluster/advertised-listener-check.js';
import { brokerKey } from '../cluster/broker-connector.js';
import { formatAddress, isSameAddress } from '../network/address.js';
import { Explorer, type BrokerVisit, type Door, type Visit } from './explorer.js';
import { faultsOf, type Survey } from './faults.js';
import type { AddressCheck, DiagnoseOptions, Diagnosis, DiagnosisStep } from './report.js';

const DEFAULT_TIMEOUT_MS = 8000;

export const STEPS: readonly DiagnosisStep[] = ['dns', 'tcp', 'tls', 'kafka', 'sasl', 'metadata', 'identity'];

/** Implements `kafka.diagnose()`: probes every bootstrap and advertised address, and reports the faults found. */
export async function diagnose(cluster: Cluster, options: DiagnoseOptions): Promise<Diagnosis> {
  checkOptions('kafka.diagnose()', options, { timeoutMs: anInteger(1), signal: aSignal });

  const { connectionConfig, settings } = cluster;
  const requestTimeoutMs = Math.ceil((options.timeoutMs ?? DEFAULT_TIMEOUT_MS) / 2);

  const survey = await withAnySignal([options.signal, cluster.signal], async (signal) => {
    const explorer = new Explorer(connectionConfig, {
      clientId: settings.clientId,
      requestTimeoutMs,
      signal,
    });
    const seen = await visitAll(connectionConfig, explorer);

    signal.throwIfAborted();
    return seen;
  });

  blameSharedAddresses(survey.brokers);

  const faults = faultsOf(survey);
  const checks = [...survey.doors, ...survey.brokers].map((visit) => toCheck(visit, connectionConfig));
  return { ok: faults.length === 0, checks, faults };
}

/** Probes each advertised address as soon as it is known, so that an unresponsive bootstrap server delays no other. */
async function visitAll({ bootstrapServers }: ConnectionConfig, explorer: Explorer): Promise<Survey> {
  const visits = new Map<string, Promise<BrokerVisit>>();

  const doors = await Promise.all(
    bootstrapServers.map(async (address) => {
      const door = await explorer.enter(address);

      for (const broker of door.brokers) {
        const key = `${door.clusterId}/${brokerKey(broker)}`;
        if (!visits.has(key)) visits.set(key, explorer.follow(door, broker));
      }

      return door;
    }),
  );

  const brokers = await Promise.all(visits.values());
  return { doors, brokers: brokers.sort((a, b) => a.broker.nodeId - b.broker.nodeId) };
}

/** Fails the identity step for unidentified brokers that share an address, since one address cannot lead to several. */
function blameSharedAddresses(visits: readonly BrokerVisit[]): void {
  for (const visit of visits) {
    if (visit.isIdentified || (visit.failure && visit.failure.step !== 'identity')) continue;

    const sharers = visits
      .filter(({ door, address }) => door === visit.door && isSameAddress(address, visit.address))
      .map(({ broker }) => broker.nodeId);

    if (sharers.length > 1) {
      visit.failure = {
        step: 'identity',
        error: new ConnectionError('WRONG_BROKER', describeSharedAddress(sharers)),
      };
    }
  }
}

function toCheck(visit: Door | BrokerVisit, route: ConnectionConfig): AddressCheck {
  const broker = 'broker' in visit ? visit.broker : undefined;
  const steps = STEPS.map((step) => [step, outcomeOf(step, visit, route)]);

  return {
    address: formatAddress(visit.address),
    advertised: broker ? formatAddress(broker) : null,
    nodeId: (broker ?? visit.introduction)?.nodeId ?? null,
    clusterId: visit.clusterId,
    ips: visit.progress.ips,
    steps: Object.fromEntries(steps) as AddressCheck['steps'],
    elapsedMs: visit.elapsedMs,
  };
}

function outcomeOf(
  step: DiagnosisStep,
  { failure, progress, brokers, isIdentified }: Visit & { isIdentified?: boolean },
  { dialerSettings }: ConnectionConfig,
): AddressCheck['steps'][DiagnosisStep] {
  if (step === failure?.step) return 'failed';

  const isPast = (other: DiagnosisStep): boolean => STEPS.indexOf(step) > STEPS.indexOf(other);
  const isCutOff = failure && brokers.length === 0 && (isPast(failure.step) || isPast(progress.phase));
  const isLeftOut =
    step === 'identity' ? !isIdentified : (step === 'tls' || step === 'sasl') && !dialerSettings[step];

  return isCutOff || isLeftOut ? 'skipped' : 'ok';
}
