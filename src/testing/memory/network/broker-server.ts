import { once } from 'node:events';
import { createServer, type Server, type Socket } from 'node:net';
import { createServer as createTlsServer } from 'node:tls';
import { ConfigError, messageOf } from '../../../support/errors.js';
import { Deferred, ignore } from '../../../support/async.js';
import { cannotPauseError } from '../../engine.js';
import { type BrokerListenerSettings, usesSasl } from '../../settings.js';
import type { MemoryBroker } from '../cluster/memory-broker.js';
import type { MemoryCluster } from '../cluster/memory-cluster.js';
import { FetchSessionCache } from '../log/fetch-sessions.js';
import type { PasswordsByUser } from '../sasl/mechanisms.js';
import { SaslServerAuthenticator } from '../sasl/server-authenticator.js';
import type { PendingFaults } from './pending-faults.js';
import { ServerConnection, type ConnectionHost } from './server-connection.js';

/**
 * Takes the place of one broker's process: it owns the listening sockets and connections, and can be stopped or paused.
 */
export class BrokerServer implements ConnectionHost {
  private servers: Server[] = [];
  /** Includes the sockets that are still in their TLS handshake, and so have no connection object yet. */
  private readonly sockets = new Set<Socket>();
  private readonly connections = new Set<ServerConnection>();
  private paused?: { ended: Deferred; cancelFencing: () => void };

  constructor(
    readonly cluster: MemoryCluster,
    readonly broker: MemoryBroker,
    readonly faults: PendingFaults,
    private readonly users: PasswordsByUser,
  ) {}

  get whenResumed(): Promise<void> | undefined {
    return this.paused?.ended.promise;
  }

  async start(): Promise<void> {
    for (const { listener, bound } of this.broker.endpoints) {
      const server = this.createServer(listener).on('connection', (socket: Socket) => {
        this.sockets.add(socket.on('close', () => this.sockets.delete(socket)));
      });

      this.servers.push(server);
      await once(server.listen({ ...bound, exclusive: true }), 'listening');
    }

    this.cluster.setAlive(this.broker, true);
    this.broker.log(`Broker ${this.broker.nodeId} of the memory engine started.`);
  }

  async stop(): Promise<void> {
    const servers = this.servers.splice(0).filter(({ listening }) => listening);
    const closed = servers.map((server) => once(server.close(), 'close'));

    for (const connection of this.connections) connection.destroy();
    for (const socket of this.sockets) socket.destroy();

    this.endPause();
    this.cluster.setAlive(this.broker, false);
    this.broker.fetchSessions = new FetchSessionCache();

    await Promise.all(closed);
    if (servers.length > 0) this.broker.log(`Broker ${this.broker.nodeId} stopped.`);
  }

  /**
   * Stops handling requests. As in Kafka, the broker is fenced, and its partitions fail over, only after
   * `broker.session.timeout.ms`.
   */
  pause(): void {
    if (this.servers.length === 0) throw cannotPauseError(`Broker ${this.broker.nodeId}`);
    if (this.paused) return;

    const { cluster, broker } = this;
    const cancelFencing = cluster.timers.after(cluster.config.number('broker.session.timeout.ms'), () =>
      cluster.setAlive(broker, false),
    );

    this.paused = { ended: new Deferred(), cancelFencing };
  }

  resume(): void {
    if (this.paused) this.cluster.setAlive(this.broker, true);
    this.endPause();
  }

  private endPause(): void {
    this.paused?.cancelFencing();
    this.paused?.ended.resolve();
    this.paused = undefined;
  }

  private createServer(listener: BrokerListenerSettings): Server {
    const accept = (socket: Socket): void => this.accept(socket, listener);
    if (!listener.tls) return createServer({ noDelay: true }, accept);

    const { key, cert, ca, clientAuth } = listener.tls;
    const checks = { requestCert: clientAuth !== 'none', rejectUnauthorized: clientAuth === 'required' };

    try {
      return createTlsServer({ noDelay: true, key, cert, ca, ...checks }, accept).on(
        'tlsClientError',
        ignore,
      );
    } catch (cause) {
      throw new ConfigError(
        `The tls of listener ${listener.name} cannot be used: ${messageOf(cause)}. ` +
          'Give a certificate and its unencrypted key, both as PEM text.',
        { cause },
      );
    }
  }

  private accept(socket: Socket, listener: BrokerListenerSettings): void {
    const maxLifetimeMs = this.cluster.config.number('connections.max.reauth.ms');
    const authenticator = new SaslServerAuthenticator(
      usesSasl(listener) ? this.users : undefined,
      maxLifetimeMs,
    );
    const connection = new ServerConnection(socket, this, listener.name, authenticator);

    this.connections.add(connection);
    socket.on('close', () => this.connections.delete(connection));
  }
}
