// The customers and orders that both parts of the order demo use.
export const CUSTOMERS = ['ada', 'edsger', 'grace', 'donald', 'barbara', 'leslie'];
export const PRICES_IN_CENTS = { coffee: 350, tea: 280, pretzel: 190, strudel: 420, cocoa: 310 };

export function makeOrders(count, firstId = 1) {
  const items = Object.keys(PRICES_IN_CENTS);

  return Array.from({ length: count }, (_, index) => ({
    id: firstId + index,
    customer: CUSTOMERS[index % CUSTOMERS.length],
    item: items[index % items.length],
    quantity: 1 + (index % 4),
  }));
}
