/** Shorter than Kafka's defaults, so that a fault of a few seconds outlasts them. */
export const TIMEOUTS = {
  brokerSessionMs: 4000,
  requestMs: 5000,
  sessionMs: 6000,
  rebalanceMs: 20_000,
  transactionMs: 15_000,
  lockMs: 10_000,
  deliveryMs: 3000,
  callMs: 1500,
};

const { brokerSessionMs, requestMs, sessionMs, rebalanceMs, transactionMs, lockMs } = TIMEOUTS;

/** Long enough for all that a recovery can wait for to time out, one after the other. */
export const PROGRESS_MS = brokerSessionMs + requestMs + sessionMs + rebalanceMs + transactionMs + lockMs;

/** When the runner gives up on a wait. A slower recovery than `PROGRESS_MS` is a violation, but the run goes on. */
export const PATIENCE_MS = 3 * PROGRESS_MS;
