/** SCRAM (RFC 5802), as Kafka does it: passwords are taken as UTF-8, without SASLprep. */
import { createHash, createHmac, pbkdf2, randomBytes, timingSafeEqual } from 'node:crypto';
import { promisify } from 'node:util';
import { AuthenticationError } from '../errors.js';
import type { SaslMechanism } from './mechanism.js';

/** The SCRAM mechanisms that Kafka supports. */
export type ScramMechanism = 'SCRAM-SHA-256' | 'SCRAM-SHA-512';

export const MIN_ITERATIONS = 4096;

const DIGESTS = {
  'SCRAM-SHA-256': { name: 'sha256', bytes: 32 },
  'SCRAM-SHA-512': { name: 'sha512', bytes: 64 },
} as const;

export function saltPassword(
  mechanism: ScramMechanism,
  password: string,
  { salt, iterations }: { salt: Buffer; iterations: number },
): Promise<Buffer> {
  const { name, bytes } = DIGESTS[mechanism];
  return promisify(pbkdf2)(password, salt, iterations, bytes, name);
}

export function scram(
  mechanism: ScramMechanism,
  { username, password, maxIterations }: { username: string; password: string; maxIterations: number },
): SaslMechanism {
  const digest = DIGESTS[mechanism].name;
  const hmac = (key: Buffer, text: string): Buffer => createHmac(digest, key).update(text).digest();

  return {
    mechanism,

    async authenticate(exchange) {
      const untrustedError = (problem: string): AuthenticationError =>
        new AuthenticationError(
          'SASL_SERVER_UNTRUSTED',
          `The ${mechanism} exchange with ${exchange.host}:${exchange.port} was stopped: ${problem}.`,
        );

      const nonce = randomBytes(24).toString('hex');
      const clientFirst = `n=${username.replaceAll('=', '=3D').replaceAll(',', '=2C')},r=${nonce}`;
      const serverFirst = (await exchange.send(`n,,${clientFirst}`)).toString();

      const [, fullNonce = '', salt = '', count] =
        /^r=([^,]+),s=([^,]*),i=(\d+)(?:,|$)/.exec(serverFirst) ?? [];
      const iterations = Number(count);

      if (!fullNonce.startsWith(nonce))
        throw untrustedError('the broker did not answer the nonce that it was sent');
      if (iterations < MIN_ITERATIONS || iterations > maxIterations) {
        throw untrustedError(
          `the broker asks for ${iterations} iterations, outside ${MIN_ITERATIONS} to ${maxIterations} (sasl.maxIterations)`,
        );
      }

      const salted = await saltPassword(mechanism, password, {
        salt: Buffer.from(salt, 'base64'),
        iterations,
      });
      const clientFinal = `c=biws,r=${fullNonce}`;
      const transcript = `${clientFirst},${serverFirst},${clientFinal}`;

      const clientKey = hmac(salted, 'Client Key');
      const signature = hmac(createHash(digest).update(clientKey).digest(), transcript);
      const proof = Buffer.from(clientKey.map((byte, index) => byte ^ signature[index]!));
      const serverFinal = (await exchange.send(`${clientFinal},p=${proof.toString('base64')}`)).toString();

      const claimed = Buffer.from(/^v=([^,]+)/.exec(serverFinal)?.[1] ?? '', 'base64');
      const expected = hmac(hmac(salted, 'Server Key'), transcript);

      if (claimed.length !== expected.length || !timingSafeEqual(claimed, expected)) {
        throw untrustedError("the broker's signature does not prove that it knows the password");
      }
    },
  };
}
