import { isIP, type Socket, type TcpNetConnectOpts } from 'node:net';
import { connect, createSecureContext, type ConnectionOptions, type TLSSocket } from 'node:tls';
import { ConfigError, ConnectionError, messageOf, type KafkaError } from '../../support/errors.js';
import { requireSync } from '../../support/callbacks.js';
import { aBoolean, aFunction, anObject, aString, checkOptions } from '../../support/options.js';
import { anInteger, rule, secret, type Rules } from '../../support/options.js';
import { formatAddress, type Address } from './address.js';
import { AuthenticationError, describeSystemError, systemCodeOf, tlsAlertError } from './errors.js';

/** TLS options, as for Node's `tls.connect`. Certificates and host names are verified by default. */
export type TlsOptions = Pick<
  ConnectionOptions,
  | 'ca'
  | 'cert'
  | 'key'
  | 'pfx'
  | 'passphrase'
  | 'crl'
  | 'ciphers'
  | 'ecdhCurve'
  | 'minVersion'
  | 'maxVersion'
  | 'secureOptions'
  | 'secureContext'
  | 'servername'
  | 'rejectUnauthorized'
  | 'checkServerIdentity'
>;

/**
 * Opens a TLS socket to `endpoint`, and expects a certificate for `host`. It is a function so that the private keys
 * stay in its closure, where printing the client's settings cannot reveal them.
 */
export type TlsConnector = (host: string, endpoint: TcpNetConnectOpts) => Socket;

const aFileContent = secret(
  rule("a file's content, not its path", (value) =>
    [value].flat().every((item) => (typeof item === 'string' ? item.includes('-----BEGIN') : item !== null)),
  ),
);

const RULES: Rules<TlsOptions> = {
  ca: aFileContent,
  cert: aFileContent,
  key: aFileContent,
  pfx: aFileContent,
  crl: aFileContent,
  passphrase: secret(rule('a string', (value) => typeof value === 'string')),
  ciphers: aString,
  ecdhCurve: aString,
  minVersion: aString,
  maxVersion: aString,
  secureOptions: anInteger(0, Number.MAX_SAFE_INTEGER),
  secureContext: anObject,
  servername: aString,
  rejectUnauthorized: aBoolean,
  checkServerIdentity: aFunction,
};

type IdentityCheck = NonNullable<ConnectionOptions['checkServerIdentity']>;

export function createTlsConnector(options: TlsOptions): TlsConnector {
  checkOptions('tls', options, RULES);

  const { servername, rejectUnauthorized = true } = options;
  const checkServerIdentity = options.checkServerIdentity && catchingErrors(options.checkServerIdentity);
  const secureContext = options.secureContext ?? loadKeys(options);

  return (host, endpoint) =>
    connect({
      ...endpoint,
      ...(checkServerIdentity && { checkServerIdentity }),
      secureContext,
      rejectUnauthorized,
      // SNI may not carry an IP address.
      servername: servername ?? (isIP(host) ? undefined : host.replace(/\.$/, '')),
    });
}

/** If `checkServerIdentity` throws, Node raises an uncaught exception. This wrapper rejects the certificate instead. */
function catchingErrors(check: IdentityCheck): IdentityCheck {
  return (host, certificate) => {
    try {
      return requireSync('It', check(host, certificate));
    } catch (cause) {
      return new Error(`checkServerIdentity failed: ${messageOf(cause)}`, { cause });
    }
  };
}

function loadKeys({ ca, cert, key, ...options }: TlsOptions): ConnectionOptions['secureContext'] {
  if (!cert !== !key) throw new ConfigError('Mutual TLS needs both tls.cert and tls.key, but got only one.');

  try {
    return createSecureContext({ ...options, ca: unescaped(ca), cert: unescaped(cert), key: unescaped(key) });
  } catch (error) {
    // Node's message quotes a value of the wrong type, which may be a private key.
    const problem = systemCodeOf(error).startsWith('ERR_INVALID_ARG') ? 'wrong type' : messageOf(error);
    throw new ConfigError(`The tls option cannot be used (${problem}). Check its keys and its passphrase.`);
  }
}

/** PEM text from an environment variable often has a literal `\n` in place of each line break. */
function unescaped<T>(pem: T): T {
  if (Array.isArray(pem)) return pem.map(unescaped) as T;
  return typeof pem === 'string' ? (pem.replaceAll('\\n', '\n') as T) : pem;
}

export function explainTlsFailure(address: Address, socket: Socket, cause: Error): KafkaError {
  const target = formatAddress(address);

  if (systemCodeOf(cause) === 'ERR_TLS_CERT_ALTNAME_INVALID') {
    return new AuthenticationError(
      'TLS_UNTRUSTED',
      `The certificate of ${target} is for another host: ${Reflect.get(cause, 'reason')}. Connect by a name that ` +
        'it lists, in bootstrapServers and in advertised.listeners alike.',
    );
  }

  if ((socket as TLSSocket).authorizationError) {
    return new AuthenticationError(
      'TLS_UNTRUSTED',
      `The certificate of ${target} is not trusted: ${cause.message}. If a private authority signed it, give ` +
        "that authority's certificate as tls.ca.",
      { cause },
    );
  }

  const message = `The TLS handshake with ${target} failed: ${describeSystemError(cause)}.`;
  return tlsAlertError(target, cause) ?? new ConnectionError('TLS_HANDSHAKE_FAILED', message, { cause });
}
