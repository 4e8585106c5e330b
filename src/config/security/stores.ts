/** Reads key stores and trust stores, and converts them to the PEM that Node's TLS options take. */
import { createPrivateKey, X509Certificate } from 'node:crypto';
import { existsSync } from 'node:fs';
import { dirname, isAbsolute, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { TlsOptions } from '../../client/network/tls.js';
import { messageOf } from '../../support/errors.js';
import type { Setting } from '../settings/keys.js';
import { choice } from '../options/value-parsers.js';
import type { SettingLookup } from '../settings/settings.js';
import { propertyError, isFromFile } from '../sources/property.js';
import { decodeText, readBytes } from '../sources/read-file.js';
import {
  hasLegacyCipher,
  MAX_ITERATIONS,
  openPkcs12,
  TooManyIterationsError,
  type StoreContent,
} from './pkcs12.js';

const JAVA_STORE_MAGIC = ['feedfeed', 'cececece'];
const DER_SEQUENCE = 0x30;
const PEM_BLOCK = /-----BEGIN ([A-Z ]+)-----([\w\s+/=]*)-----END \1-----/g;

type StoreKind = 'truststore' | 'keystore';

/** The keys that name a store's files or hold its PEM text: Java's first, then librdkafka's. */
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

export async function readStores(lookup: SettingLookup, maxFileBytes: number): Promise<TlsOptions> {
  const trustStore = await readStore(lookup, 'truststore', maxFileBytes);
  const keyStore = await readStore(lookup, 'keystore', maxFileBytes);

  if (trustStore?.certificates.length === 0) throw propertyError(trustStore.setting, 'holds no certificate.');

  return {
    ...(trustStore && { ca: trustStore.certificates.map(String) }),
    ...(keyStore && toIdentity(keyStore, keyStore.setting)),
  };
}

async function readStore(
  lookup: SettingLookup,
  kind: StoreKind,
  maxFileBytes: number,
): Promise<(StoreContent & { setting: Setting }) | undefined> {
  // The type is only validated. The format is detected from the content, because Java also accepts a PKCS12 file when
  // the type says JKS.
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
      throw propertyError(file, `names a file that cannot be used. ${messageOf(error)}`);
    });

    if (JAVA_STORE_MAGIC.includes(bytes.toString('hex', 0, 4))) {
      throw propertyError(file, `names a JKS store, which only Java reads. ${conversionAdvice(path)}`);
    }

    if (bytes[0] !== DER_SEQUENCE) {
      parts.push(readPem(file, decodeText(path, bytes), keyPassword));
      continue;
    }

    const content = await openPkcs12(bytes, password, keyPassword).catch((error: unknown) => {
      if (error instanceof TooManyIterationsError) {
        throw propertyError(
          file,
          `names a store that asks for more than ${MAX_ITERATIONS} iterations of hashing. Export it with fewer, or as PEM.`,
        );
      }

      const passwords = `ssl.${kind}.password${kind === 'keystore' ? ' and ssl.key.password' : ''}`;

      throw hasLegacyCipher(bytes)
        ? propertyError(
            file,
            `names a store with the ciphers of an old Java, which Node lacks. ${conversionAdvice(path)}`,
          )
        : propertyError(file, `cannot be opened as a PKCS12 store. Check the file, and ${passwords}.`);
    });

    parts.push(content);
  }

  return {
    setting,
    certificates: parts.flatMap(({ certificates }) => certificates),
    keys: parts.flatMap(({ keys }) => keys),
  };
}

/**
 * Resolves a store's path. A relative one is tried from the working directory, as in Java, and then from the directory
 * of the config file.
 */
function pathOf(setting: Setting): string {
  const { value, source } = setting;
  if (value.includes('-----BEGIN')) throw propertyError(setting, "must be a file's path, not its content.");
  if (value.startsWith('file:///')) return fileURLToPath(value);

  const path = value.replace(/^(file:(\/\/)?|classpath:\/?)/, '');
  if (isAbsolute(path) || !isFromFile(setting)) return path;

  return value.startsWith('classpath:') || !existsSync(path) ? join(dirname(source), path) : path;
}

/** Returns advice, with a keytool command, for converting a store to a current PKCS12 file. */
function conversionAdvice(path: string): string {
  const quoted = (text: string): string =>
    /^[\w./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
  const target = `${path.replace(/\.\w+$/, '')}-new.p12`;

  return (
    'Convert it with Java 17 or later, and name the result: keytool -importkeystore ' +
    `-srckeystore ${quoted(path)} -destkeystore ${quoted(target)} -deststoretype PKCS12`
  );
}

/**
 * Parses PEM text. Its line breaks are rebuilt, because a properties file replaces them with spaces or removes them.
 */
function readPem(setting: Setting, text: string, passphrase: string | undefined): StoreContent {
  const blocks = [...text.replaceAll('\\n', '\n').matchAll(PEM_BLOCK)];
  const content: StoreContent = { certificates: [], keys: [] };

  if (blocks.length === 0)
    throw propertyError(setting, 'must give PEM, from -----BEGIN to -----END, or a PKCS12 store.');

  for (const [, label, body] of blocks) {
    const lines = body!.replace(/\s/g, '').match(/.{1,64}/g) ?? [];
    const pem = [`-----BEGIN ${label}-----`, ...lines, `-----END ${label}-----`].join('\n');
    const isKey = label!.endsWith('PRIVATE KEY');

    try {
      if (label!.endsWith('CERTIFICATE')) content.certificates.push(new X509Certificate(pem));
      else if (isKey && passphrase !== undefined)
        content.keys.push(createPrivateKey({ key: pem, passphrase }));
    } catch {
      throw propertyError(
        setting,
        isKey ? 'has a key that cannot be read. Check ssl.key.password.' : 'has a broken certificate.',
      );
    }
  }

  return content;
}

/**
 * Builds the client's `cert` and `key`. A store holds certificates in any order, but TLS needs the leaf first and each
 * certificate before its issuer.
 */
function toIdentity({ certificates, keys }: StoreContent, setting: Setting): TlsOptions {
  const [key] = keys;
  const leaf = key && certificates.find((certificate) => certificate.checkPrivateKey(key));

  if (!leaf) throw propertyError(setting, 'needs a private key together with its certificate.');
  if (keys.length > 1)
    throw propertyError(setting, 'holds several keys. Keep only the one that this client shows.');

  const chain = new Set([leaf]);

  for (const link of chain) {
    const issuer = certificates.find((it) => it.subject !== link.subject && link.checkIssued(it));
    if (issuer) chain.add(issuer);
  }

  return { cert: [...chain].join(''), key: key.export({ format: 'pem', type: 'pkcs8' }) };
}
