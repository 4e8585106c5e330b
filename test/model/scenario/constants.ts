/** What all scenarios have in common. */
export const INPUT = 'in';
export const OUTPUT = 'out';
export const CONTROL = 'control';
export const GROUP = 'g';

/** The timeouts of clients and brokers, in milliseconds. They are short since each heartbeat costs CPU time. */
export const TIMES = {
  request: 1000,
  heartbeat: 400,
  session: 2000,
  lock: 4000,
  transaction: 5000,
  metadata: 1500,
  shutdown: 3000,
  offsetRetention: 60_000,
};

export const DELIVERY_LIMIT = 10;
export const MAX_OUTPUT_BYTES = 4000;
export const MAX_BATCH_ELEMENTS = 500;
