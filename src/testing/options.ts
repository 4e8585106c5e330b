/** Broker settings under Kafka's own names, such as `{ 'message.max.bytes': 1000 }`. */
export type BrokerProperties = Record<string, string | number | boolean>;

/** The address that a broker binds, which may differ from the one that it advertises. */
export interface BrokerAddress {
  /** A loopback address, without brackets. */
  host: string;
  /** The TCP port. */
  port: number;
}

/** A topic that exists by the time the cluster has started. */
export interface EmbeddedTopic {
  /** The topic's name. */
  name: string;
  /** The default is 1. */
  partitions?: number;
  /** The default is the number of brokers, up to 3. */
  replicationFactor?: number;
  /** Topic configs under Kafka's own names, such as `{ 'cleanup.policy': 'compact' }`. */
  configs?: Record<string, string>;
}

/** The brokers' TLS settings. `key`, `cert` and `ca` are PEM text. */
export interface EmbeddedTls {
  /** The private key, not encrypted. */
  key: string;
  /** The certificate, followed by its chain if it has one. */
  cert: string;
  /** The certificate authorities whose client certificates the brokers trust. */
  ca?: string;
  /** Whether clients must present a certificate. The default is `'none'`. */
  clientAuth?: 'required' | 'requested' | 'none';
}

/** The users that can authenticate on the SASL listeners. */
export interface EmbeddedSasl {
  /** Passwords by user name, for PLAIN, SCRAM-SHA-256 and SCRAM-SHA-512. OAUTHBEARER accepts any unsigned JWT. */
  users: Record<string, string>;
}

/** The argument of a listener's `advertise` callback. */
export interface AdvertiseContext {
  /** The broker whose advertised address the callback returns. */
  nodeId: number;
  /** The port to which this broker binds the listener. */
  port: number;
  /** The bound port of every broker that has the listener, by node id. */
  ports: Readonly<Record<number, number>>;
}

/** An additional broker listener. Every broker always has the plaintext listener `INTERNAL`. */
export interface EmbeddedListener {
  /** Capital letters, digits and underscores, such as `EXTERNAL`. */
  name: string;
  /** The loopback address to bind. The default is `'127.0.0.1'`. */
  host?: '127.0.0.1' | '::1';
  /** The node ids of the brokers that have this listener. The default is all of them. */
  brokers?: readonly number[];
  /** Returns the `host:port` that a broker advertises to clients. The default is the address that it binds. */
  advertise?: (context: AdvertiseContext) => string | Promise<string>;
  /** The default is `'PLAINTEXT'`. */
  protocol?: 'PLAINTEXT' | 'SSL' | 'SASL_PLAINTEXT' | 'SASL_SSL';
  /** Overrides parts of the cluster's `tls` for this listener. */
  tls?: Partial<EmbeddedTls>;
}

/**
 * `'memory'` implements Kafka's protocol inside this process. It needs nothing installed and starts in milliseconds.
 * `'apache'` runs real Apache Kafka, and needs Maven and a JDK 17 or newer.
 */
export type EmbeddedEngine = 'memory' | 'apache';

/** The options of `EmbeddedKafka.start`. */
export interface EmbeddedKafkaOptions {
  /** The default is `'memory'`. */
  engine?: EmbeddedEngine;
  /** How many brokers to start. Their node ids count from 1. The default is 1. */
  brokers?: number;
  /**
   * The port of broker 1's `INTERNAL` listener. Broker 2 gets the next port, and so on. By default, free ports are
   * chosen.
   */
  port?: number;
  /** Topics to create at the start. */
  topics?: readonly EmbeddedTopic[];
  /**
   * Settings for all brokers, or a function that returns them for a node id. With the memory engine, `start()` rejects
   * if a setting is one that the engine does not implement.
   */
  brokerProperties?: BrokerProperties | ((nodeId: number) => BrokerProperties);
  /** Listeners besides the plaintext `INTERNAL`. */
  listeners?: readonly EmbeddedListener[];
  /** For the listeners whose protocol is `SSL` or `SASL_SSL`. */
  tls?: EmbeddedTls;
  /** For the listeners whose protocol is `SASL_PLAINTEXT` or `SASL_SSL`. */
  sasl?: EmbeddedSasl;
  /**
   * Turns on the authorizer, which denies any operation that no ACL allows. Clients of the `INTERNAL` listener are
   * super users. Only for `'apache'`.
   */
  acls?: boolean;
  /** The release of Apache Kafka, such as `'3.9.2'`. Releases before 3.9 run with ZooKeeper. Only for `'apache'`. */
  version?: string;
  /**
   * Where the KRaft controller runs. With `'separate'` it has a process of its own, so any number of brokers may be
   * down. With `'combined'` every broker is a voter, and a majority of them must be up. The default is `'combined'` for
   * one broker and `'separate'` for more. Only for `'apache'`.
   */
  controller?: 'combined' | 'separate';
  /** Replaces the default JVM flags, which favour a quick start over peak speed. Only for `'apache'`. */
  jvmOptions?: readonly string[];
}
