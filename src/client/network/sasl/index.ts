import { ConfigError } from '../../../support/errors.js';
import { ignore } from '../../../support/async.js';
import { aFunction, anInteger, anObject, aString, checkOptions } from '../../../support/options.js';
import { describeValue, required, rule, secret } from '../../../support/options.js';
import type { SaslMechanism } from './mechanism.js';
import { oauthBearer, type TokenProvider } from './oauthbearer.js';
import { MIN_ITERATIONS, scram, type ScramMechanism } from './scram.js';

/** How the client authenticates: with one of Kafka's SASL mechanisms, or with a custom one. */
export type SaslOptions =
  | { mechanism: 'PLAIN'; username: string; password: string }
  | {
      mechanism: ScramMechanism;
      username: string;
      password: string;
      /** The highest iteration count to accept from a broker. The default is 1,000,000. Kafka allows up to 16,384. */
      maxIterations?: number;
    }
  | { mechanism: 'OAUTHBEARER'; tokenProvider: TokenProvider; extensions?: Record<string, string> }
  | SaslMechanism;

const DEFAULT_MAX_ITERATIONS = 1_000_000;

const aCredential = required(
  secret(
    rule(
      'a string that is not empty and has no NUL',
      (value) => aString.accepts(value) && !(value as string).includes('\0'),
    ),
  ),
);

const PASSWORD_RULES = { mechanism: aString, username: aCredential, password: aCredential };

/**
 * Validates the options and builds the mechanism. Secrets stay in a closure, so printing the result cannot reveal them.
 */
export function toMechanism(options: SaslOptions): SaslMechanism {
  if ('authenticate' in options && aString.accepts(options.mechanism)) {
    return { mechanism: options.mechanism, authenticate: (exchange) => options.authenticate(exchange) };
  }

  // Other clients write the names in lower case.
  const mechanism = String(options.mechanism).trim().toUpperCase();
  const given = { ...options, mechanism } as Exclude<SaslOptions, SaslMechanism>;

  switch (given.mechanism) {
    case 'PLAIN': {
      checkOptions('sasl', given, PASSWORD_RULES);
      const message = `\0${given.username}\0${given.password}`;
      return { mechanism, authenticate: (exchange) => exchange.send(message).then(ignore) };
    }

    case 'SCRAM-SHA-256':
    case 'SCRAM-SHA-512':
      checkOptions('sasl', given, { ...PASSWORD_RULES, maxIterations: anInteger(MIN_ITERATIONS) });
      return scram(given.mechanism, {
        ...given,
        maxIterations: given.maxIterations ?? DEFAULT_MAX_ITERATIONS,
      });

    case 'OAUTHBEARER':
      checkOptions('sasl', given, {
        mechanism: aString,
        tokenProvider: required(secret(aFunction)),
        extensions: secret(anObject),
      });
      return oauthBearer(given.tokenProvider, given.extensions);

    default:
      throw new ConfigError(
        `sasl.mechanism must be PLAIN, SCRAM-SHA-256, SCRAM-SHA-512 or OAUTHBEARER, but got ` +
          `${describeValue(options.mechanism)}. Any other mechanism needs an authenticate function.`,
      );
  }
}
