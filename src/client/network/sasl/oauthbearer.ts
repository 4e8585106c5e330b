/** OAUTHBEARER (RFC 7628), with Kafka's extensions (KIP-342). */
import { ConfigError } from '../../../support/errors.js';
import { describeValue } from '../../../support/options.js';
import { AuthenticationError } from '../errors.js';
import type { SaslExchange, SaslMechanism } from './mechanism.js';

/** Returns a bearer token. It is called for each connection and each re-authentication, so it should cache tokens. */
export type TokenProvider = (broker: Omit<SaslExchange, 'send'>) => string | Promise<string>;

const SEPARATOR = '\x01';

export function oauthBearer(provider: TokenProvider, extensions: Record<string, string> = {}): SaslMechanism {
  const pairs = Object.entries(extensions).map(toPair).join('');

  return {
    mechanism: 'OAUTHBEARER',

    async authenticate(exchange) {
      const { host, port, signal } = exchange;
      const token = checkToken(await provider({ host, port, signal }));
      const errorChallenge = await exchange.send(
        `n,,${SEPARATOR}auth=Bearer ${token}${SEPARATOR}${pairs}${SEPARATOR}`,
      );
      if (errorChallenge.length === 0) return;

      // The broker reports a rejected token as a challenge. Once the client acknowledges the challenge, the broker ends
      // the exchange with an error.
      await exchange.send(SEPARATOR);
      throw new AuthenticationError(
        'SASL_AUTHENTICATION_FAILED',
        `${host}:${port} refused the OAUTHBEARER token (${errorChallenge.toString()}). Check sasl.tokenProvider.`,
      );
    },
  };
}

/** Validates the token and trims it, because a token that was read from a file often ends in a line break. */
function checkToken(token: unknown): string {
  const trimmed = typeof token === 'string' ? token.trim() : '';
  if (/^[\x21-\x7e]+$/.test(trimmed)) return trimmed;

  throw new ConfigError('sasl.tokenProvider must give the token alone, as a string without spaces.');
}

function toPair([name, value]: [string, unknown]): string {
  if (/^(?!auth$)[a-zA-Z]+$/.test(name) && typeof value === 'string' && /^[\x20-\x7e]+$/.test(value)) {
    return `${name}=${value}${SEPARATOR}`;
  }

  throw new ConfigError(
    `The SASL extension ${describeValue(name)} cannot be sent. A name has letters only and is not "auth", and a ` +
      'value is printable ASCII.',
  );
}
