import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { setTimeout } from 'node:timers/promises';

/** A loopback proxy between one client process and one broker. It reads no more than the headers of frames. */
export class Link {
  /** How long each frame is held. A request is passed on afterwards even if its client has given up. */
  delayMs = 0;
  /** While true, a connection that carries a frame goes silent for good, with both ends left open. */
  isBlackHole = false;
  /** Sees the API key of each response. If it gives true, the connection is closed in place of the answer. */
  dropsResponse = undefined;

  #sockets = new Set();
  #server = createServer({ allowHalfOpen: true }, (client) => this.#relay(client));

  constructor(seat, nodeId, target) {
    Object.assign(this, { seat, nodeId, target });
  }

  async open() {
    await once(this.#server.listen(0, '127.0.0.1'), 'listening');
    this.port = this.#server.address().port;
  }

  /** Gives the number of connections that it cut. */
  cut() {
    const count = Math.ceil(this.#sockets.size / 2);

    for (const socket of this.#sockets) socket.destroy();
    return count;
  }

  close() {
    this.#server.close();
    this.cut();
  }

  #relay(client) {
    const broker = connect(this.target);
    const apiKeys = new Map();
    let isSilent = false;

    const carry = (from, to, admits) => {
      let turn = Promise.resolve();

      const inTurn = (step) => {
        const delay = this.delayMs > 0 && setTimeout(this.delayMs, undefined, { ref: false });
        turn = turn.then(() => delay).then(step);
      };

      this.#sockets.add(from);
      from.setNoDelay(true);
      from.on('error', () => {});
      from.on('end', () => from.destroy());

      from.on('close', () => {
        this.#sockets.delete(from);
        if (from === client || !isSilent) inTurn(() => to.destroySoon());
      });

      eachFrame(from, (frame) => {
        isSilent ||= this.isBlackHole;
        if (!isSilent) inTurn(() => admits(frame) && to.writable && to.write(frame));
      });
    };

    carry(client, broker, (request) => apiKeys.set(request.readInt32BE(8), request.readInt16BE(4)));

    carry(broker, client, (response) => {
      const correlationId = response.readInt32BE(4);
      const apiKey = apiKeys.get(correlationId);

      apiKeys.delete(correlationId);
      if (this.dropsResponse?.(apiKey)) client.destroy();
      return true;
    });
  }
}

function eachFrame(socket, take) {
  let pending = Buffer.alloc(0);

  socket.on('data', (data) => {
    pending = pending.length === 0 ? data : Buffer.concat([pending, data]);

    while (pending.length >= 4 && pending.length >= 4 + pending.readInt32BE()) {
      const size = 4 + pending.readInt32BE();

      take(pending.subarray(0, size));
      pending = pending.subarray(size);
    }
  });
}
