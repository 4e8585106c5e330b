/**
 * A workload has `topics` to create, `promises` for the checker, and two roles: `write(context)` and
 * `read(context)`, which `perform` runs. A role goes on until its signal aborts, and rejects only for a failure that
 * no fault excuses. Any number of them may run side by side, in one process or in many.
 *
 * The context holds:
 *
 * - `klamm`: the package's exports. `client`: the options of `new Kafka()`.
 * - `actor`, `record`: see ../history.js. `seat`: a name that one actor after another holds.
 * - `signal`, and `random` from ../random.js.
 * - `pace`: a writer sends `burst` records about every `pauseMs`.
 * - `timeouts`: `sessionMs`, `rebalanceMs`, `transactionMs`, `callMs`, and `deliveryMs` for the producer that gives up.
 * - `application`: `isDown` during an outage, and `isHarmless` once no record may hang or crash any more.
 * - `crash(id)`: kills the process on behalf of a record. `omittedOptions`: the listener options that a plant removes.
 */
import { exactlyOnce } from './exactly-once.js';
import { classic, keyOrdered, kip848, producer, share } from './groups.js';
import { resilientKeys, resilientShare, resilientTransactions } from './resilient.js';
import { retryTopics } from './retry-topics.js';

export const WORKLOADS = {
  producer,
  range: classic('range', { ackMode: 'batch' }),
  roundrobin: classic('roundrobin', { ackMode: 'time', ackTimeMs: 300 }),
  sticky: classic('sticky', { ackMode: 'countTime', ackCount: 50, ackTimeMs: 1000 }),
  'cooperative-sticky': classic('cooperative-sticky', { concurrency: 2 }),
  'kip-848': kip848,
  'key-ordered': keyOrdered,
  'retry-topics': retryTopics,
  'exactly-once': exactlyOnce,
  share,
  'resilient-keys': resilientKeys,
  'resilient-transactions': resilientTransactions,
  'resilient-share': resilientShare,
};

/** Runs one role of a workload, and records it if that fails. */
export async function perform(name, role, context) {
  const kafka = new context.klamm.Kafka(context.client);

  try {
    await WORKLOADS[name][role]({ ...context, kafka });
  } catch (error) {
    context.record({ type: 'crashed', message: `${role} of ${name}: ${error.code} ${error.stack}` });
  } finally {
    await kafka.close();
  }
}
