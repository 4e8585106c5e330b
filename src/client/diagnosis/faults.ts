/** Turns the results of the address probes into faults, each with a suggested fix. */
import {
  MISSING_LISTENER_ADVICE,
  describeAdvertisedAddress,
  isAddressFailure,
} from '../cluster/advertised-listener-check.js';
import { formatAddress, isSameAddress } from '../network/address.js';
import type { BrokerVisit, Door, Visit } from './explorer.js';
import { linesToAdd, linesToAdvertise } from './listener-lines.js';
import { Proposals } from './proposals.js';
import type { DiagnosedFault, DiagnosisStep } from './report.js';

export interface Survey {
  readonly doors: readonly Door[];
  readonly brokers: readonly BrokerVisit[];
}

type Failure = NonNullable<Visit['failure']>;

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

export function faultsOf(survey: Survey): DiagnosedFault[] {
  const { doors, brokers } = survey;
  const proposals = new Proposals(doors, brokers);

  return [
    ...doors.flatMap((door) => (door.failure ? connectionFault(door, door.failure) : [])),
    ...mixedClusters(doors),
    ...brokers.flatMap((visit) => (visit.failure ? brokerFault(visit, visit.failure, proposals) : [])),
    ...missingListeners(doors, proposals),
  ];
}

function fault(
  code: string,
  facts: Pick<DiagnosedFault, 'problem' | 'fix'> & Partial<DiagnosedFault>,
): DiagnosedFault {
  const { address = null, nodeId = null, problem, fix, properties = [], compose = [] } = facts;
  return { code, address, nodeId, problem, fix, properties, compose };
}

function splitAdvice({ error, step }: Failure): Pick<DiagnosedFault, 'problem' | 'fix'> {
  const [problem = '', ...advice] = error.message.split(ADVICE);
  const fallback = error.code === 'INVALID_OPTION' ? 'Correct that option.' : FIXES[step];

  return { problem, fix: advice.join(' ') || fallback };
}

function connectionFault({ address }: Visit, failure: Failure): DiagnosedFault {
  return fault(failure.error.code, { address: formatAddress(address), ...splitAdvice(failure) });
}

function brokerFault(visit: BrokerVisit, failure: Failure, proposals: Proposals): DiagnosedFault {
  const { door, broker, address } = visit;
  const plain = { ...connectionFault(visit, failure), nodeId: broker.nodeId };

  // If the probe got as far as SASL or metadata, the address is right, whatever failed there.
  const wasReached = failure.step === 'sasl' || failure.step === 'metadata';
  if (wasReached || !isAddressFailure(failure.error)) return plain;

  const problem = `${describeAdvertisedAddress(door.address, broker, address)} ${plain.problem}`;
  const found = { ...plain, code: 'BAD_ADVERTISED_LISTENER', problem };

  if (!isSameAddress(broker, address)) {
    return {
      ...found,
      fix: 'Make mapAddress give an address that leads to this broker, and check its tunnel.',
    };
  }

  const proposal = proposals.for(door, broker.nodeId);

  const fix = isSameAddress(proposal, broker)
    ? 'Check that the broker is running, since a cluster lists one that has crashed for some seconds more. If it ' +
      'is, publish the port that it advertises, or advertise the port that is published.'
    : 'Have the broker advertise an address that leads to it from here, and restart it. If it cannot be changed, ' +
      'as behind a tunnel or a port forward, use the mapAddress option.';

  return { ...found, fix, ...linesToAdvertise(proposals.witnessFor(door, broker.nodeId), broker, proposal) };
}

function mixedClusters(doors: readonly Door[]): DiagnosedFault[] {
  const known = doors.filter(({ clusterId }) => clusterId !== null);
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

function missingListeners(doors: readonly Door[], proposals: Proposals): DiagnosedFault[] {
  const faults = new Map<string, DiagnosedFault>();

  for (const door of doors) {
    for (const nodeId of door.unlisted) {
      const key = `${door.clusterId}/${nodeId}`;
      if (faults.has(key)) continue;

      const problem =
        `Broker ${nodeId} is running and holds partitions, but lacks the listener that ` +
        `${formatAddress(door.address)} belongs to, so this client cannot reach it.`;
      const lines = linesToAdd(door, proposals.for(door, nodeId));

      faults.set(
        key,
        fault('LISTENER_NOT_FOUND', { nodeId, problem, fix: MISSING_LISTENER_ADVICE, ...lines }),
      );
    }
  }

  return [...faults.values()];
}
