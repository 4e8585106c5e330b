import { once } from 'node:events';
import { connect, createServer } from 'node:net';

/** Passes connections on to a broker, and can cut them all. */
export async function startRelay(address) {
  const sockets = new Set();

  const server = createServer((client) => {
    const broker = connect(address);

    for (const [from, to] of [
      [client, broker],
      [broker, client],
    ]) {
      sockets.add(from);
      from.setNoDelay(true).pipe(to);
      from.on('error', () => {}).on('close', () => (sockets.delete(from), to.destroy()));
    }
  });

  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  return { port: server.address().port, cutAll: () => sockets.forEach((socket) => socket.destroy()) };
}
