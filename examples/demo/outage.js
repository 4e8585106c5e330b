// The payment service goes down while orders keep coming. A circuit breaker tells that from one order that is bad.
import { setTimeout as sleep } from 'node:timers/promises';
import { deadLetter, KafkaApplication, serdes } from 'klamm';
import { waitForArrivals } from './arrivals.js';
import { CUSTOMERS, makeOrders } from './shop.js';

const ORDERS = makeOrders(80, 101);
const ORDER_EVERY_MS = 50;
const BAD_ORDER_ID = 130;
const CHARGES_BEFORE_OUTAGE = 10;
/** Counted from the opening of the breaker, so that a slow machine shows the same steps. */
const OUTAGE_MS = 1800;
const PAYMENT_MS = 5;

const json = serdes.json();

/** Stands for a remote service. It goes down by itself, until `isDown` is reset. */
class PaymentService {
  isDown = false;
  charged = [];
  callsWhileDown = 0;

  constructor(onDown) {
    this.onDown = onDown;
  }

  async charge(order) {
    await sleep(PAYMENT_MS);

    if (this.isDown) {
      this.callsWhileDown++;
      throw new Error('connection refused');
    }

    if (order.id === BAD_ORDER_ID) throw new Error('invalid card number');

    if (this.charged.push(order) === CHARGES_BEFORE_OUTAGE) {
      this.isDown = true;
      this.onDown();
    }
  }
}

export async function runOutage({ quietKafka: kafka, nameOf, signal }) {
  const topic = nameOf('payments');
  const app = new KafkaApplication(kafka, { topics: [{ name: topic }, { name: `${topic}-dlt` }] });
  const payments = new PaymentService(() => say('the payment service goes down'));
  const deadLetters = [];

  function say(message) {
    console.log(`  ${((performance.now() - startedAt) / 1000).toFixed(1)} s  ${message}`);
  }

  const cashier = app.listen(
    {
      id: nameOf('cashier'),
      topics: [topic],
      value: json,
      autoOffsetReset: 'earliest',
      parallel: { max: 10, ordering: 'key' },
      retry: { attempts: 3 },
      recover: deadLetter(),
      circuitBreaker: { maxProbeDelayMs: 500 },
    },
    (order) => (cashier.health().circuitBreaker === 'open' ? probeWith(order) : payments.charge(order)),
  );

  async function probeWith(order) {
    try {
      await payments.charge(order);
      say(`  a probe with order ${order.id} succeeds`);
    } catch (error) {
      say(`  a probe with order ${order.id} fails`);
      throw error;
    }
  }

  app.listen(
    { id: nameOf('audit'), topics: [`${topic}-dlt`], value: json, autoOffsetReset: 'earliest' },
    ({ id }, { record }) => {
      deadLetters.push(id);
      say(`order ${id} is a dead letter: ${record.headers.getString('kafka_dlt-exception-message')}`);
    },
  );

  app.on('circuitBreaker', async ({ state, error }) => {
    const { healthy, live } = app.health();
    const change = state === 'open' ? `opens: ${error.message}` : 'closes';

    say(`the circuit breaker ${change} (health: ready ${healthy}, live ${live})`);
    if (state === 'closed') return;

    await sleep(OUTAGE_MS, undefined, { ref: false });
    payments.isDown = false;
    say('the payment service is back');
  });

  await app.start();
  signal.throwIfAborted();

  console.log(
    `\nSending ${ORDERS.length} more orders, one of them bad, to a listener with a circuit breaker:`,
  );

  const startedAt = performance.now();
  const producer = kafka.producer({ value: json });

  for (const order of ORDERS) {
    const sent = producer.send({ topic, key: order.customer, value: order });
    await Promise.all([sent, sleep(ORDER_EVERY_MS, undefined, { signal })]);
  }

  await waitForArrivals(ORDERS.length, () => payments.charged.length + deadLetters.length, signal);
  await app.stop();

  printSummary(payments, deadLetters);
}

function printSummary({ charged, callsWhileDown }, deadLetters) {
  const idsOf = (orders, customer) =>
    orders.filter((order) => order.customer === customer).map(({ id }) => id);
  const expected = ORDERS.filter(({ id }) => !deadLetters.includes(id));

  if (CUSTOMERS.some((customer) => idsOf(charged, customer).join() !== idsOf(expected, customer).join()))
    throw new Error('An order was billed twice, out of order or not at all.');

  console.log(`\nCalls to the payment service while it was down: ${callsWhileDown}`);
  console.log(`Dead letters: ${deadLetters.length} (order ${deadLetters.join(', ')})`);
  console.log(`The other ${charged.length} orders were billed once each, and in order for every customer.`);
}
