import { NODE_IDS, READERS, WRITERS } from '../stage.js';
import { TIMEOUTS } from '../timeouts.js';

/** The requests that change something, by API key. */
const CHANGES = {
  0: 'Produce',
  8: 'OffsetCommit',
  11: 'JoinGroup',
  14: 'SyncGroup',
  22: 'InitProducerId',
  24: 'AddPartitionsToTxn',
  25: 'AddOffsetsToTxn',
  26: 'EndTxn',
  28: 'TxnOffsetCommit',
  68: 'ConsumerGroupHeartbeat',
  76: 'ShareGroupHeartbeat',
  78: 'ShareFetch',
  79: 'ShareAcknowledge',
};

export const NETWORK_FAULTS = {
  /** The longer ones outlast a request's timeout, so that it arrives after its own retry. */
  delay: onLinks(async (links, wait, random) => {
    const delayMs = random.pick([50, 300, 1500, TIMEOUTS.requestMs + 1000]);

    for (const link of links) link.delayMs = delayMs;
    await wait();
    for (const link of links) link.delayMs = 0;
  }),

  cut: onLinks(async (links, wait, random) => {
    let count = 0;
    const cut = () => links.forEach((link) => (count += link.cut()));
    const timer = setInterval(cut, random.between(300, 2000));

    cut();
    await wait().finally(() => clearInterval(timer));
    return count > 0;
  }),

  'black-hole': onLinks(async (links, wait) => {
    for (const link of links) link.isBlackHole = true;
    await wait();
    for (const link of links) link.isBlackHole = false;
  }),

  'drop-responses': onLinks(async (links, wait, random) => {
    const oneIn = random.between(2, 5);
    let count = 0;
    const drops = (apiKey) => apiKey in CHANGES && random.below(oneIn) === 0 && ++count > 0;

    for (const link of links) link.dropsResponse = drops;
    await wait();
    for (const link of links) link.dropsResponse = undefined;
    return count > 0;
  }),
};

/** Picks the links of one client, of one broker, or all. */
function onLinks(harm) {
  return (stage, random) => {
    const seat = random.pick([...WRITERS, ...READERS]);
    const nodeId = random.pick(NODE_IDS);
    const ms = random.between(2000, 9000);

    const [name, isHit] = random.pick([
      [`the links of ${seat}`, (link) => link.seat === seat],
      [`the links to broker ${nodeId}`, (link) => link.nodeId === nodeId],
      ['all links', () => true],
    ]);

    return {
      target: `${name} for ${ms} ms`,
      strike: () => harm(stage.links.filter(isHit), () => stage.sleep(ms), random),
    };
  };
}
