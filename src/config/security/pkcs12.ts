/**
 * Reads PKCS #12 stores (RFC 7292) as current versions of keytool and OpenSSL write them. Node's `pfx` option cannot
 * read a store without a key, and the libraries that can do not load from an ESM bundle. This file only walks the
 * structure; the cryptographic primitives come from `node:crypto`.
 */
import { createDecipheriv, createHash, createHmac, createPrivateKey, pbkdf2Sync } from 'node:crypto';
import { X509Certificate, type KeyObject } from 'node:crypto';
import type { AsnType, Integer, ObjectIdentifier, OctetString, Sequence } from 'asn1js';

export interface StoreContent {
  readonly certificates: X509Certificate[];
  readonly keys: KeyObject[];
}

const PLAIN_DATA = '1.2.840.113549.1.7.1';
const CERTIFICATE_BAG = '1.2.840.113549.1.12.10.1.3';
const KEY_BAGS = ['1.2.840.113549.1.12.10.1.1', '1.2.840.113549.1.12.10.1.2'];

/** Node's names for hashes, HMACs and ciphers, by object identifier. */
const ALGORITHMS: Readonly<Record<string, string>> = {
  '1.3.14.3.2.26': 'sha1',
  '2.16.840.1.101.3.4.2.1': 'sha256',
  '2.16.840.1.101.3.4.2.2': 'sha384',
  '2.16.840.1.101.3.4.2.3': 'sha512',
  '1.2.840.113549.2.7': 'sha1',
  '1.2.840.113549.2.9': 'sha256',
  '1.2.840.113549.2.10': 'sha384',
  '1.2.840.113549.2.11': 'sha512',
  '2.16.840.1.101.3.4.1.2': 'aes-128-cbc',
  '2.16.840.1.101.3.4.1.22': 'aes-192-cbc',
  '2.16.840.1.101.3.4.1.42': 'aes-256-cbc',
};

const MAC_KEY_PURPOSE = 3;
const INTEGER_TAG = 2;

/**
 * The limit on password hashing iterations. Java applies it to each password hash. Here it applies to the sum for the
 * whole store, because a store may contain any number of hashes.
 */
export const MAX_ITERATIONS = 5_000_000;

export class TooManyIterationsError extends Error {}

/** Reads an iteration count from a node and adds it to the store's total. Throws if that exceeds the limit. */
type IterationCounter = (node: AsnType | undefined) => number;

/** The DER prefix of the object identifiers of PKCS #12's legacy ciphers, such as RC2 and triple DES. */
const LEGACY_CIPHER = Buffer.from('060a2a864886f70d010c01', 'hex');

export function hasLegacyCipher(bytes: Buffer): boolean {
  return bytes.includes(LEGACY_CIPHER);
}

/**
 * Returns a store's certificates and keys. Keys are skipped without `keyPassword`. Rejects if a password is wrong or
 * the store is corrupt.
 */
export async function openPkcs12(bytes: Buffer, password = '', keyPassword?: string): Promise<StoreContent> {
  const { fromBER } = await import('asn1js');
  const parse = (der: Buffer): AsnType => fromBER(der).result;

  const iterations = createIterationCounter();

  const [, authenticated, mac] = children(parse(bytes));
  const safes = octets(nodeAt(authenticated!, 1, 0));
  if (mac && password !== '') checkMac(mac, safes, password, iterations);

  const bags = children(parse(safes)).flatMap((safe) => {
    const body = nodeAt(safe, 1, 0);
    return children(
      parse(
        oidOf(nodeAt(safe, 0)) === PLAIN_DATA ? octets(body) : decrypt(nodeAt(body, 1), password, iterations),
      ),
    );
  });

  const valuesOf = (...types: string[]): AsnType[] =>
    bags.filter((bag) => types.includes(oidOf(nodeAt(bag, 0)))).map((bag) => nodeAt(bag, 1, 0));

  const toKey = (node: AsnType): KeyObject => {
    // OpenSSL runs as many iterations as an encrypted key specifies, so they are counted first. An encrypted key starts
    // with a sequence of parameters, and an unencrypted one with its version number.
    if (nodeAt(node, 0).idBlock.isConstructed)
      for (const count of integersIn(nodeAt(node, 0))) iterations(count);

    return createPrivateKey({
      key: Buffer.from(node.valueBeforeDecodeView),
      format: 'der',
      type: 'pkcs8',
      passphrase: keyPassword,
    });
  };

  return {
    certificates: valuesOf(CERTIFICATE_BAG).map((node) => new X509Certificate(octets(nodeAt(node, 1, 0)))),
    keys: keyPassword === undefined ? [] : valuesOf(...KEY_BAGS).map(toKey),
  };
}

/** Decrypts content that is encrypted with PBES2 (RFC 8018). */
function decrypt(info: AsnType, password: string, iterations: IterationCounter): Buffer {
  const [derivation, encryption] = children(nodeAt(info, 1, 1));
  const [salt, count, ...rest] = children(nodeAt(derivation!, 1));
  const hmac = rest.find((node) => node.idBlock.isConstructed);

  const cipher = algorithm(encryption!);
  const keyBytes = Number(cipher.split('-')[1]) / 8;
  const key = pbkdf2Sync(
    password,
    octets(salt!),
    iterations(count),
    keyBytes,
    hmac ? algorithm(hmac) : 'sha1',
  );

  const decipher = createDecipheriv(cipher, key, octets(nodeAt(encryption!, 1)));
  return Buffer.concat([decipher.update(octets(nodeAt(info, 2))), decipher.final()]);
}

/** Verifies the store's MAC. Its key is derived as in appendix B of RFC 7292, simplified to one hash's length. */
function checkMac(mac: AsnType, data: Buffer, password: string, iterations: IterationCounter): void {
  const [digest, salt, count] = children(mac);
  const hash = algorithm(nodeAt(digest!, 0));
  const block = ['sha384', 'sha512'].includes(hash) ? 128 : 64;

  const parts = [Buffer.of(MAC_KEY_PURPOSE), octets(salt!), Buffer.from(`${password}\0`, 'utf16le').swap16()];
  let key = Buffer.concat(parts.map((part) => Buffer.alloc(Math.ceil(part.length / block) * block, part)));

  for (let left = iterations(count); left > 0; left--) key = createHash(hash).update(key).digest();

  if (
    !createHmac(hash, key)
      .update(data)
      .digest()
      .equals(octets(nodeAt(digest!, 1)))
  )
    throw new Error('Wrong MAC');
}

function children(node: AsnType): AsnType[] {
  return (node as Sequence).valueBlock.value;
}

/** Returns the descendant of an ASN.1 node at a path of child indexes. */
function nodeAt(node: AsnType, ...path: number[]): AsnType {
  return path.reduce((parent, index) => children(parent)[index]!, node);
}

function oidOf(node: AsnType): string {
  return (node as ObjectIdentifier).getValue();
}

function octets(node: AsnType): Buffer {
  if (node.idBlock.isConstructed) return Buffer.concat(children(node).map(octets));
  return Buffer.from((node as OctetString).valueBlock.valueHexView);
}

function algorithm(identifier: AsnType): string {
  const name = ALGORITHMS[oidOf(nodeAt(identifier, 0))];
  if (name === undefined) throw new Error('Unknown algorithm');
  return name;
}

function integersIn(node: AsnType): AsnType[] {
  if (node.idBlock.isConstructed) return children(node).flatMap(integersIn);
  return node.idBlock.tagNumber === INTEGER_TAG ? [node] : [];
}

function createIterationCounter(): IterationCounter {
  let total = 0;

  return (node) => {
    const count = node ? Number((node as Integer).toBigInt()) : 1;

    total += Math.abs(count);
    if (total > MAX_ITERATIONS) throw new TooManyIterationsError();
    return count;
  };
}
