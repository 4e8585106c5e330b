/** Turns the results of the address probes into faults, each with a suggested fix. */
import {
  MISSING_LISTENER_ADVICE,
  describeAdvertisedAddress,
  isAddressFailure,
} from '../cluster/advertised-listener-check.js';
import { formatAddress, isSameAddress } from '../network/address.js';
import type { BrokerProbe, BootstrapProbe, AddressProbe } from './address-prober.js';
import { linesToAdd, linesToAdvertise } from './listener-lines.js';
import { AddressSuggestions } from './address-suggestions.js';
import type { DiagnosedFault, DiagnosisStep } from './report.js';

export interface ProbeResults {
  readonly bootstraps: readonly BootstrapProbe[];
  readonly brokers: readonly BrokerProbe[];
}

type ProbeFailure = NonNullable<AddressProbe['failure']>;

/** Matches the point in a connection error's message where the problem ends and the advice begins. */
const ADVICE = /(?<=\.) (?=(?:Check|Connect|If|Set|Use) )/;

/** The fix for each step, used when the error's message has no advice of its own. */
const FIXES: Readonly<Record<DiagnosisStep, string>> = {
  dns:
    'Check the spelling of the host. The name of a Docker Compose service resolves only in its own network; from ' +
    'outside, use localhost and the published port.',
  tcp:
    'Check that Kafka is running, that this is its port, and that no firewall is in the way. In Docker, publish ' +
    'the port. Inside a container, localhost is that container, so use the name of the Kafka service.',
  tls: "Check that this is the port of a TLS listener, and look in the broker's log for the handshake.",
  kafka:
    "Check that this is a broker's port, and that the broker has started. Docker accepts connections on a " +
    'published port even if nothing listens behind it, or only on localhost: bind listeners to 0.0.0.0.',
  sasl: "Check the sasl option and the service that it gets credentials from, and look in the broker's log.",
  metadata:
    "Check that this is a broker's listener and not a controller's, and that the broker has joined its cluster.",
  identity: 'Give each broker an address of its own.',
};

export function faultsOf(results: ProbeResults): DiagnosedFault[] {
  const { bootstraps, brokers } = results;
  const suggestions = new AddressSuggestions(bootstraps, brokers);

  return [
    ...bootstraps.flatMap((bootstrap) =>
      bootstrap.failure ? connectionFault(bootstrap, bootstrap.failure) : [],
    ),
    ...mixedClusters(bootstraps),
    ...brokers.flatMap((probe) => (probe.failure ? brokerFault(probe, probe.failure, suggestions) : [])),
    ...missingListeners(bootstraps, suggestions),
  ];
}

function fault(
  code: string,
  facts: Pick<DiagnosedFault, 'problem' | 'fix'> & Partial<DiagnosedFault>,
): DiagnosedFault {
  const { address = null, nodeId = null, problem, fix, properties = [], compose = [] } = facts;
  return { code, address, nodeId, problem, fix, properties, compose };
}

function splitAdvice({ error, step }: ProbeFailure): Pick<DiagnosedFault, 'problem' | 'fix'> {
  const [problem = '', ...advice] = error.message.split(ADVICE);
  const fallback = error.code === 'INVALID_OPTION' ? 'Correct that option.' : FIXES[step];

  return { problem, fix: advice.join(' ') || fallback };
}

function connectionFault({ address }: AddressProbe, failure: ProbeFailure): DiagnosedFault {
  return fault(failure.error.code, { address: formatAddress(address), ...splitAdvice(failure) });
}

function brokerFault(
  probe: BrokerProbe,
  failure: ProbeFailure,
  suggestions: AddressSuggestions,
): DiagnosedFault {
  const { bootstrap, broker, address } = probe;
  const plain = { ...connectionFault(probe, failure), nodeId: broker.nodeId };

  // If the probe got as far as SASL or metadata, the address is right, whatever failed there.
  const wasReached = failure.step === 'sasl' || failure.step === 'metadata';
  if (wasReached || !isAddressFailure(failure.error)) return plain;

  const problem = `${describeAdvertisedAddress(bootstrap.address, broker, address)} ${plain.problem}`;
  const found = { ...plain, code: 'BAD_ADVERTISED_LISTENER', problem };

  if (!isSameAddress(broker, address)) {
    return {
      ...found,
      fix: 'Make mapAddress give an address that leads to this broker, and check its tunnel.',
    };
  }

  const suggestion = suggestions.suggest(bootstrap, broker.nodeId);

  const fix = isSameAddress(suggestion, broker)
    ? 'Check that the broker is running, since a cluster lists one that has crashed for some seconds more. If it ' +
      'is, publish the port that it advertises, or advertise the port that is published.'
    : 'Have the broker advertise an address that leads to it from here, and restart it. If it cannot be changed, ' +
      'as behind a tunnel or a port forward, use the mapAddress option.';

  return {
    ...found,
    fix,
    ...linesToAdvertise(suggestions.bootstrapFor(bootstrap, broker.nodeId), broker, suggestion),
  };
}

function mixedClusters(bootstraps: readonly BootstrapProbe[]): DiagnosedFault[] {
  const known = bootstraps.filter(({ clusterId }) => clusterId !== null);
  if (new Set(known.map(({ clusterId }) => clusterId)).size < 2) return [];

  const list = known.map(({ address, clusterId }) => `${formatAddress(address)} to ${clusterId}`);

  return [
    fault('MIXED_CLUSTERS', {
      problem: `The bootstrap addresses lead to different clusters: ${list.join(', ')}. A client uses whichever answers first.`,
      fix:
        'Keep the addresses of one cluster in bootstrapServers. If these brokers are meant to be one cluster, give ' +
        'them the same cluster id (CLUSTER_ID in Docker) and the same controller quorum.',
    }),
  ];
}

function missingListeners(
  bootstraps: readonly BootstrapProbe[],
  suggestions: AddressSuggestions,
): DiagnosedFault[] {
  const faults = new Map<string, DiagnosedFault>();

  for (const bootstrap of bootstraps) {
    for (const nodeId of bootstrap.unlisted) {
      const key = `${bootstrap.clusterId}/${nodeId}`;
      if (faults.has(key)) continue;

      const problem =
        `Broker ${nodeId} is running and holds partitions, but lacks the listener that ` +
        `${formatAddress(bootstrap.address)} belongs to, so this client cannot reach it.`;
      const lines = linesToAdd(bootstrap, suggestions.suggest(bootstrap, nodeId));

      faults.set(
        key,
        fault('LISTENER_NOT_FOUND', { nodeId, problem, fix: MISSING_LISTENER_ADVICE, ...lines }),
      );
    }
  }

  return [...faults.values()];
}
