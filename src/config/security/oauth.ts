/** OAUTHBEARER with the client credentials grant, as Kafka's own login handler does it (KIP-768). */
import type { SaslOptions } from '../../client/network/sasl/index.js';
import type { TokenProvider } from '../../client/network/sasl/oauthbearer.js';
import { isObject } from '../../support/options.js';
import type { Setting } from '../settings/keys.js';
import { invalidValue, type SettingLookup } from '../settings/settings.js';
import { propertyError } from '../sources/property.js';
import { SASL_OPTION_ADVICE, parseJaas } from './jaas.js';

const KAFKA_LOGIN_HANDLER = /^org\.apache\.kafka\.[\w.]+\.OAuthBearerLoginCallbackHandler$/;
const JAAS_OPTION = /^(clientId|clientSecret|scope|extension_\w+)$/;

/** The fraction of a token's lifetime after which it is renewed: Java's default `sasl.login.refresh.window.factor`. */
const REFRESH_WINDOW_FACTOR = 0.8;

export function readOAuth(lookup: SettingLookup, mechanism: Setting): SaslOptions {
  const handler = lookup('sasl.login.callback.handler.class');
  if (handler && !KAFKA_LOGIN_HANDLER.test(handler.value))
    throw propertyError(handler, `is Java code. ${SASL_OPTION_ADVICE}`);

  const jaas = lookup('sasl.jaas.config');
  const options = jaas ? parseJaas(jaas).options : new Map<string, string>();

  if (jaas && [...options.keys()].some((name) => !JAAS_OPTION.test(name))) {
    throw propertyError(
      jaas,
      `may have only clientId, clientSecret, scope and extensions. ${SASL_OPTION_ADVICE}`,
    );
  }

  const endpoint = lookup('sasl.oauthbearer.token.endpoint.url');
  const id = lookup('sasl.oauthbearer.client.credentials.client.id')?.value ?? options.get('clientId');
  const secret =
    lookup('sasl.oauthbearer.client.credentials.client.secret')?.value ?? options.get('clientSecret');
  const scope = lookup('sasl.oauthbearer.scope')?.value ?? options.get('scope');

  if (!endpoint || !id || !secret) {
    throw propertyError(
      mechanism,
      `needs sasl.oauthbearer.token.endpoint.url, a clientId and a clientSecret. ${SASL_OPTION_ADVICE}`,
    );
  }

  if (!/^https?:\/\/[^@]+$/.test(endpoint.value) || !URL.canParse(endpoint.value)) {
    throw invalidValue(endpoint, 'an https or http URL without a user or password');
  }

  const extensions = [...options].flatMap(([name, value]) =>
    name.startsWith('extension_') ? [[name.slice('extension_'.length), value] as const] : [],
  );

  return {
    mechanism: 'OAUTHBEARER',
    tokenProvider: clientCredentials(new URL(endpoint.value), `${id}:${secret}`, scope),
    extensions: Object.fromEntries(extensions),
  };
}

function clientCredentials(url: URL, credentials: string, scope: string | undefined): TokenProvider {
  let cached = { token: '', renewAt: 0 };

  return async ({ signal }) => {
    if (performance.now() < cached.renewAt) return cached.token;

    const response = await fetch(url, {
      method: 'POST',
      headers: {
        authorization: `Basic ${Buffer.from(credentials).toString('base64')}`,
        accept: 'application/json',
      },
      body: new URLSearchParams({ grant_type: 'client_credentials', ...(scope && { scope }) }),
      redirect: 'manual',
      signal,
    });

    // The error message does not quote the response body, because it may hold a token.
    const body: unknown = await response.json().catch(() => undefined);

    if (!response.ok || !isObject(body) || typeof body.access_token !== 'string') {
      throw new Error(
        `${url.origin} gave status ${response.status} and no token. Check the URL, client id, secret and scope.`,
      );
    }

    cached = {
      token: body.access_token,
      renewAt: performance.now() + (Number(body.expires_in) || 0) * 1000 * REFRESH_WINDOW_FACTOR,
    };
    return cached.token;
  };
}
