/** Key stores and trust stores, as the PEM that Node takes. */
import { createPrivateKey, X509Certificate } from 'node:crypto';
import { existsSync } from 'node:fs';
import { dirname, isAbsolute, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { TlsOptions } from '../../client/network/tls.js';
import { messageOf } from '../../support/errors.js';
import type { Setting } from '../keys.js';
import { choice } from '../options/values.js';
import type { Lookup } from '../settings.js';
import { badEntry, isFromFile } from '../sources/entry.js';
import { decodeText, readBytes } from '../sources/files.js';
import {
  hasLegacyCipher,
  MAX_ITERATIONS,
  openPkcs12,
  TooManyIterations,
  type StoreContent,
} from './pkcs12.js';

const JAVA_STORE_MAGIC = ['feedfeed', 'cececece'];
const DER_SEQUENCE = 0x30;
const PEM_BLOCK = /-----BEGIN ([A-Z ]+)-----([\w\s+/=]*)-----END \1-----/g;

type Kind = 'truststore' | 'keystore';

/** Java's keys, then librdkafka's. */
const KEYS = {
  truststore: {
    files: ['ssl.truststore.location', 'ssl.ca.location'],
    texts: ['ssl.truststore.certificates'],
  },
  keystore: {
    files: ['ssl.keystore.location', 'ssl.certificate.location', 'ssl.key.location'],
    texts: ['ssl.keystore.certificate.chain', 'ssl.keystore.key'],
  },
};

export async function readStores(lookup: Lookup, maxFileBytes: number): Promise<TlsOptions> {
  const trusted = await readStore(lookup, 'truststore', maxFileBytes);
  const own = await readStore(lookup, 'keystore', maxFileBytes);

  if (trusted?.certificates.length === 0) throw badEntry(trusted.setting, 'holds no certificate.');

  return {
    ...(trusted && { ca: trusted.certificates.map(String) }),
    ...(own && toIdentity(own, own.setting)),
  };
}

async function readStore(
  lookup: Lookup,
  kind: Kind,
  maxFileBytes: number,
): Promise<(StoreContent & { setting: Setting }) | undefined> {
  // The content tells the type, since Java too reads PKCS12 where JKS is named.
  const type = lookup(`ssl.${kind}.type`);
  if (type) choice('PEM', 'PKCS12', 'JKS', 'JCEKS')(type);

  const password = lookup(`ssl.${kind}.password`)?.value;
  const keyPassword = kind === 'keystore' ? (lookup('ssl.key.password')?.value ?? password ?? '') : undefined;
  const files = KEYS[kind].files.flatMap((key) => lookup(key) ?? []);
  const texts = KEYS[kind].texts.flatMap((key) => lookup(key) ?? []);

  const [setting] = [...files, ...texts];
  if (!setting) return undefined;

  const parts = texts.map((text) => readPem(text, text.value, keyPassword));

  for (const file of files) {
    const path = pathOf(file);
    const bytes = await readBytes(path, maxFileBytes).catch((error: unknown) => {
      throw badEntry(file, `names a file that cannot be used. ${messageOf(error)}`);
    });

    if (JAVA_STORE_MAGIC.includes(bytes.toString('hex', 0, 4))) {
      throw badEntry(file, `names a JKS store, which only Java reads. ${conversion(path)}`);
    }

    if (bytes[0] !== DER_SEQUENCE) {
      parts.push(readPem(file, decodeText(path, bytes), keyPassword));
      continue;
    }

    const content = await openPkcs12(bytes, password, keyPassword).catch((error: unknown) => {
      if (error instanceof TooManyIterations) {
        throw badEntry(
          file,
          `names a store that asks for more than ${MAX_ITERATIONS} iterations of hashing. Export it with fewer, or as PEM.`,
        );
      }

      const passwords = `ssl.${kind}.password${kind === 'keystore' ? ' and ssl.key.password' : ''}`;

      throw hasLegacyCipher(bytes)
        ? badEntry(
            file,
            `names a store with the ciphers of an old Java, which Node lacks. ${conversion(path)}`,
          )
        : badEntry(file, `cannot be opened as a PKCS12 store. Check the file, and ${passwords}.`);
    });

    parts.push(content);
  }

  return {
    setting,
    certificates: parts.flatMap(({ certificates }) => certificates),
    keys: parts.flatMap(({ keys }) => keys),
  };
}

/** A relative path is tried from the working directory, as in Java, and then from the file that names it. */
function pathOf(setting: Setting): string {
  const { value, source } = setting;
  if (value.includes('-----BEGIN')) throw badEntry(setting, "must be a file's path, not its content.");
  if (value.startsWith('file:///')) return fileURLToPath(value);

  const path = value.replace(/^(file:(\/\/)?|classpath:\/?)/, '');
  if (isAbsolute(path) || !isFromFile(setting)) return path;

  return value.startsWith('classpath:') || !existsSync(path) ? join(dirname(source), path) : path;
}

function conversion(path: string): string {
  const quoted = (text: string): string =>
    /^[\w./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
  const target = `${path.replace(/\.\w+$/, '')}-new.p12`;

  return (
    'Convert it with Java 17 or later, and name the result: keytool -importkeystore ' +
    `-srckeystore ${quoted(path)} -destkeystore ${quoted(target)} -deststoretype PKCS12`
  );
}

/** In a properties file, a PEM text has spaces or nothing in place of its line breaks. */
function readPem(setting: Setting, text: string, passphrase: string | undefined): StoreContent {
  const blocks = [...text.replaceAll('\\n', '\n').matchAll(PEM_BLOCK)];
  const content: StoreContent = { certificates: [], keys: [] };

  if (blocks.length === 0)
    throw badEntry(setting, 'must give PEM, from -----BEGIN to -----END, or a PKCS12 store.');

  for (const [, label, body] of blocks) {
    const lines = body!.replace(/\s/g, '').match(/.{1,64}/g) ?? [];
    const pem = [`-----BEGIN ${label}-----`, ...lines, `-----END ${label}-----`].join('\n');
    const isKey = label!.endsWith('PRIVATE KEY');

    try {
      if (label!.endsWith('CERTIFICATE')) content.certificates.push(new X509Certificate(pem));
      else if (isKey && passphrase !== undefined)
        content.keys.push(createPrivateKey({ key: pem, passphrase }));
    } catch {
      throw badEntry(
        setting,
        isKey ? 'has a key that cannot be read. Check ssl.key.password.' : 'has a broken certificate.',
      );
    }
  }

  return content;
}

/** A store keeps its certificates in any order, and TLS wants each before its issuer. */
function toIdentity({ certificates, keys }: StoreContent, setting: Setting): TlsOptions {
  const [key] = keys;
  const leaf = key && certificates.find((certificate) => certificate.checkPrivateKey(key));

  if (!leaf) throw badEntry(setting, 'needs a private key together with its certificate.');
  if (keys.length > 1)
    throw badEntry(setting, 'holds several keys. Keep only the one that this client shows.');

  const chain = new Set([leaf]);

  for (const link of chain) {
    const issuer = certificates.find((it) => it.subject !== link.subject && link.checkIssued(it));
    if (issuer) chain.add(issuer);
  }

  return { cert: [...chain].join(''), key: key.export({ format: 'pem', type: 'pkcs8' }) };
}
