/** The broker's side of each SASL mechanism. */
import { createHash, createHmac, pbkdf2Sync, randomBytes } from 'node:crypto';
import { throwApiError } from '../common/api-error.js';

const SCRAM_ITERATIONS = 4096;

export type PasswordsByUser = ReadonlyMap<string, string>;

export interface SaslSuccess {
  user: string;
  finalMessage: string;
  /** When the credential expires, if it does. */
  expiresAt?: number;
}

/**
 * Takes the client's first message. A mechanism with more steps is a generator, which yields each challenge and
 * receives the client's response to it.
 */
export type ServerMechanism = (
  first: string,
  users: PasswordsByUser,
) => Generator<string, SaslSuccess, string> | SaslSuccess;

export const MECHANISMS: ReadonlyMap<string, ServerMechanism> = new Map([
  ['PLAIN', plain],
  ['SCRAM-SHA-256', scram('SCRAM-SHA-256', 'sha256', 32)],
  ['SCRAM-SHA-512', scram('SCRAM-SHA-512', 'sha512', 64)],
  ['OAUTHBEARER', unsignedBearer],
]);

export function failAuthentication(reason: string): never {
  return throwApiError('SASL_AUTHENTICATION_FAILED', reason);
}

function plain(message: string, users: PasswordsByUser): SaslSuccess {
  const [authorizationId, user = '', password] = message.split('\0');
  const isKnown = password !== undefined && users.get(user) === password;

  if (!isKnown || (authorizationId && authorizationId !== user)) {
    failAuthentication('Authentication failed: Invalid username or password');
  }
  return { user, finalMessage: '' };
}

function scram(name: string, digest: string, keyBytes: number): ServerMechanism {
  const hmac = (key: Buffer, text: string): Buffer => createHmac(digest, key).update(text).digest();
  const fail = (): never =>
    failAuthentication(`Authentication failed: invalid credentials with SASL mechanism ${name}`);

  return function* (first, users) {
    const [, clientFirst, escapedUser = '', nonce] = /^n,[^,]*,(n=([^,]+),r=([^,]+).*)$/s.exec(first) ?? [];
    const user = escapedUser.replaceAll('=2C', ',').replaceAll('=3D', '=');
    const password = users.get(user) ?? fail();

    const salt = randomBytes(16);
    const fullNonce = nonce + randomBytes(16).toString('hex');
    const serverFirst = `r=${fullNonce},s=${salt.toString('base64')},i=${SCRAM_ITERATIONS}`;

    const [, clientFinal, echoedNonce, proof] =
      /^(c=[^,]*,r=([^,]+).*),p=([^,]+)$/s.exec(yield serverFirst) ?? [];
    const authMessage = `${clientFirst},${serverFirst},${clientFinal}`;

    const salted = pbkdf2Sync(password, salt, SCRAM_ITERATIONS, keyBytes, digest);
    const clientKey = hmac(salted, 'Client Key');
    const signature = hmac(createHash(digest).update(clientKey).digest(), authMessage);
    const expected = Buffer.from(clientKey.map((byte, index) => byte ^ signature[index]!));

    // Older releases of librdkafka prepend their own nonce a second time.
    if (!echoedNonce?.endsWith(fullNonce) || proof !== expected.toString('base64')) fail();
    return { user, finalMessage: `v=${hmac(hmac(salted, 'Server Key'), authMessage).toString('base64')}` };
  };
}

/** Like Kafka's unsecured validator, this accepts any unsigned token that has a subject and has not expired. */
function* unsignedBearer(first: string): Generator<string, SaslSuccess, string> {
  const { sub, exp } = claimsOf(/auth=Bearer [\w-]+\.([\w-]+)\.(?![\w-])/i.exec(first)?.[1] ?? '');

  if (typeof sub === 'string' && typeof exp === 'number' && exp * 1000 > Date.now()) {
    return { user: sub, finalMessage: '', expiresAt: exp * 1000 };
  }

  const errorChallenge = '{"status":"invalid_token"}';
  yield errorChallenge;
  return failAuthentication(errorChallenge);
}

function claimsOf(encoded: string): Record<string, unknown> {
  try {
    return { ...JSON.parse(Buffer.from(encoded, 'base64url').toString()) };
  } catch {
    return {};
  }
}
