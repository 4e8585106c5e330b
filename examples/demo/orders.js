// Orders go to a billing listener with three members, which writes invoices for a ledger to add up.
import { setTimeout as sleep } from 'node:timers/promises';
import { KafkaApplication, serdes } from 'klamm';
import { waitForArrivals } from './arrivals.js';
import { CUSTOMERS, makeOrders, PRICES_IN_CENTS } from './shop.js';

const ORDER_COUNT = 18;
const PAYMENT_MS = 40;

const json = serdes.json();
const euros = (cents) => `€${(cents / 100).toFixed(2)}`;

export async function runOrders({ kafka, nameOf, signal }) {
  const [orders, invoices] = [nameOf('orders'), nameOf('invoices')];
  const app = new KafkaApplication(kafka, {
    topics: [
      { name: orders, partitions: 6 },
      { name: invoices, partitions: 1 },
    ],
  });

  const producer = kafka.producer({ value: json });
  const ledger = [];
  let running = 0;
  let mostAtOnce = 0;

  app.listen(
    { id: nameOf('billing'), topics: [orders], value: json, concurrency: 3, autoOffsetReset: 'earliest' },
    async ({ id, customer, item, quantity }, { record }) => {
      mostAtOnce = Math.max(mostAtOnce, ++running);
      // Stands for the call to a payment service.
      await sleep(PAYMENT_MS);
      running--;

      const cents = quantity * PRICES_IN_CENTS[item];
      await producer.send({ topic: invoices, key: customer, value: { id, customer, cents } });

      const what = `${customer.padEnd(8)} ${quantity} × ${item.padEnd(8)} ${euros(cents).padStart(6)}`;
      console.log(
        `  billed order ${String(id).padStart(2)}  ${what}  partition ${record.partition}, offset ${record.offset}`,
      );
    },
  );

  app.listen(
    { id: nameOf('ledger'), topics: [invoices], value: json, autoOffsetReset: 'earliest' },
    (invoice) => void ledger.push(invoice),
  );

  await app.start();
  signal.throwIfAborted();

  console.log(`Sending ${ORDER_COUNT} orders, keyed by customer, to a listener with three members:`);
  await producer.sendAll(
    makeOrders(ORDER_COUNT).map((order) => ({ topic: orders, key: order.customer, value: order })),
  );

  await waitForArrivals(ORDER_COUNT, () => ledger.length, signal);
  await app.stop();

  printLedger(ledger);
  console.log(
    `\n${ledger.length} invoices for ${ORDER_COUNT} orders, with up to ${mostAtOnce} being billed at once.`,
  );
}

function printLedger(ledger) {
  console.log("\nThe ledger, with each customer's orders as their invoices arrived:");

  for (const customer of CUSTOMERS) {
    const own = ledger.filter((invoice) => invoice.customer === customer);
    const total = own.reduce((sum, { cents }) => sum + cents, 0);

    console.log(
      `  ${customer.padEnd(8)} ${euros(total).padStart(7)}  orders ${own.map(({ id }) => id).join(', ')}`,
    );
  }
}
