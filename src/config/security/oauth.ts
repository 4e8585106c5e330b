/** OAUTHBEARER with the client credentials grant, as Kafka's own login handler does it (KIP-768). */
import type { SaslOptions } from '../../client/network/sasl/index.js';
import type { TokenProvider } from '../../client/network/sasl/oauthbearer.js';
import { isObject } from '../../support/options.js';
import type { Setting } from '../keys.js';
import { badValue, type Lookup } from '../settings.js';
import { badEntry } from '../sources/entry.js';
import { NEEDS_CODE, parseJaas } from './jaas.js';

const KAFKAS_HANDLER = /^org\.apache\.kafka\.[\w.]+\.OAuthBearerLoginCallbackHandler$/;
const JAAS_OPTION = /^(clientId|clientSecret|scope|extension_\w+)$/;

/** As Java's `sasl.login.refresh.window.factor`. */
const RENEW_AT = 0.8;

export function readOAuth(lookup: Lookup, mechanism: Setting): SaslOptions {
  const handler = lookup('sasl.login.callback.handler.class');
  if (handler && !KAFKAS_HANDLER.test(handler.value)) throw badEntry(handler, `is Java code. ${NEEDS_CODE}`);

  const jaas = lookup('sasl.jaas.config');
  const options = jaas ? parseJaas(jaas).options : new Map<string, string>();

  if (jaas && [...options.keys()].some((name) => !JAAS_OPTION.test(name))) {
    throw badEntry(jaas, `may have only clientId, clientSecret, scope and extensions. ${NEEDS_CODE}`);
  }

  const endpoint = lookup('sasl.oauthbearer.token.endpoint.url');
  const id = lookup('sasl.oauthbearer.client.credentials.client.id')?.value ?? options.get('clientId');
  const secret =
    lookup('sasl.oauthbearer.client.credentials.client.secret')?.value ?? options.get('clientSecret');
  const scope = lookup('sasl.oauthbearer.scope')?.value ?? options.get('scope');

  if (!endpoint || !id || !secret) {
    throw badEntry(
      mechanism,
      `needs sasl.oauthbearer.token.endpoint.url, a clientId and a clientSecret. ${NEEDS_CODE}`,
    );
  }

  if (!/^https?:\/\/[^@]+$/.test(endpoint.value) || !URL.canParse(endpoint.value)) {
    throw badValue(endpoint, 'an https or http URL without a user or password');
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

function clientCredentials(url: URL, login: string, scope: string | undefined): TokenProvider {
  let cached = { token: '', renewAt: 0 };

  return async ({ signal }) => {
    if (performance.now() < cached.renewAt) return cached.token;

    const response = await fetch(url, {
      method: 'POST',
      headers: {
        authorization: `Basic ${Buffer.from(login).toString('base64')}`,
        accept: 'application/json',
      },
      body: new URLSearchParams({ grant_type: 'client_credentials', ...(scope && { scope }) }),
      redirect: 'manual',
      signal,
    });

    // The answer is never quoted, since it may hold a token.
    const answer: unknown = await response.json().catch(() => undefined);

    if (!response.ok || !isObject(answer) || typeof answer.access_token !== 'string') {
      throw new Error(
        `${url.origin} gave status ${response.status} and no token. Check the URL, client id, secret and scope.`,
      );
    }

    cached = {
      token: answer.access_token,
      renewAt: performance.now() + (Number(answer.expires_in) || 0) * 1000 * RENEW_AT,
    };
    return cached.token;
  };
}
