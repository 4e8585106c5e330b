/** The broker settings for TLS, SASL and ACLs. */
import { createPrivateKey } from 'node:crypto';
import { ConfigError } from '../../support/errors.js';
import type { BrokerProperties, EmbeddedTls } from '../options.js';
import { type ClusterSettings, usesSasl } from '../settings.js';
import { SUPER_USER } from './java-sources.js';
import { isAtLeast, usesZooKeeper } from './version.js';

const LOGIN_MODULES = 'org.apache.kafka.common.security';

export function listenerSecurityProperties(
  { listeners, users }: ClusterSettings,
  nodeId: number,
): BrokerProperties {
  const properties: BrokerProperties = {};

  for (const listener of listeners.filter(({ brokers }) => brokers.includes(nodeId))) {
    const own = {
      ...(listener.tls && tlsProperties(listener.tls)),
      ...(usesSasl(listener) && saslProperties(users)),
    };

    for (const [key, value] of Object.entries(own)) {
      properties[`listener.name.${listener.name.toLowerCase()}.${key}`] = value;
    }
    if (usesSasl(listener)) {
      properties['sasl.enabled.mechanisms'] = 'PLAIN,SCRAM-SHA-256,SCRAM-SHA-512,OAUTHBEARER';
    }
  }

  return properties;
}

/**
 * Clients of the INTERNAL and CONTROLLER listeners get a principal of their own as the super user. Making ANONYMOUS the
 * super user would exempt every plaintext listener from ACLs.
 */
export function aclProperties(version: string): BrokerProperties {
  return {
    'authorizer.class.name': authorizerOf(version),
    'super.users': `User:${SUPER_USER}`,
    'listener.name.internal.principal.builder.class': 'KlammSuperUser',
    'listener.name.controller.principal.builder.class': 'KlammSuperUser',
  };
}

function authorizerOf(version: string): string {
  if (!usesZooKeeper(version)) return 'org.apache.kafka.metadata.authorizer.StandardAuthorizer';
  if (isAtLeast(version, 2, 4)) return 'kafka.security.authorizer.AclAuthorizer';
  return 'kafka.security.auth.SimpleAclAuthorizer';
}

function tlsProperties({ key, cert, ca, clientAuth = 'none' }: EmbeddedTls): BrokerProperties {
  return {
    'ssl.keystore.type': 'PEM',
    'ssl.keystore.key': toPkcs8(key),
    'ssl.keystore.certificate.chain': cert,
    'ssl.client.auth': clientAuth,
    ...(ca && { 'ssl.truststore.type': 'PEM', 'ssl.truststore.certificates': ca }),
  };
}

/** PKCS #8 is the only PEM key format that Kafka reads. */
function toPkcs8(key: string): string {
  try {
    return createPrivateKey(key).export({ type: 'pkcs8', format: 'pem' }).toString();
  } catch (cause) {
    throw new ConfigError('tls.key must be the PEM text of a private key that is not encrypted.', { cause });
  }
}

function saslProperties(users: ClusterSettings['users']): BrokerProperties {
  const passwords = users.map(([name, password]) => ` ${quote(`user_${name}`)}=${quote(password)}`);

  return {
    'plain.sasl.jaas.config': `${LOGIN_MODULES}.plain.PlainLoginModule required${passwords.join('')};`,
    'scram-sha-256.sasl.jaas.config': `${LOGIN_MODULES}.scram.ScramLoginModule required;`,
    'scram-sha-512.sasl.jaas.config': `${LOGIN_MODULES}.scram.ScramLoginModule required;`,
    'oauthbearer.sasl.jaas.config': `${LOGIN_MODULES}.oauthbearer.OAuthBearerLoginModule required;`,
  };
}

function quote(text: string): string {
  return `"${text.replaceAll(/["\\]/g, '\\$&').replaceAll('\n', '\\n').replaceAll('\r', '\\r')}"`;
}
