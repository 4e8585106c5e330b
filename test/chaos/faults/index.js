/**
 * A fault is a function of the stage and a source of randomness. It draws all that it needs, and gives its
 * `target` and a function `strike`, which resolves once the fault is over. One that finds nothing to hit, such as
 * a cut without connections, resolves with false and is not counted.
 */
import { DEPENDENCY_FAULTS, RECORD_FAULTS } from './application.js';
import { BROKER_FAULTS, TOPIC_FAULTS } from './brokers.js';
import { READER_FAULTS, WRITER_FAULTS } from './clients.js';
import { NETWORK_FAULTS } from './network.js';

/** The faults of a family take turns, and those of different families overlap. */
export const FAMILIES = [
  { faults: BROKER_FAULTS, perRound: 1 },
  { faults: TOPIC_FAULTS, perRound: 1 },
  { faults: NETWORK_FAULTS, perRound: 2 },
  { faults: WRITER_FAULTS, perRound: 2 },
  { faults: READER_FAULTS, perRound: 2 },
  { faults: DEPENDENCY_FAULTS, perRound: 1 },
  { faults: RECORD_FAULTS, perRound: 1 },
];

export const FAULTS = Object.assign({}, ...FAMILIES.map(({ faults }) => faults));
