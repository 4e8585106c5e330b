import { getCiphers, type SecureVersion } from 'node:tls';
import type { TlsOptions } from '../../client/network/tls.js';
import type { Setting } from '../settings/keys.js';
import { choice } from '../options/value-parsers.js';
import { invalidValue, type SettingLookup } from '../settings/settings.js';
import { splitList } from '../sources/property.js';
import { readStores } from './stores.js';

/** Older TLS versions are never offered, as in current Java. */
const VERSIONS: readonly SecureVersion[] = ['TLSv1.2', 'TLSv1.3'];

/**
 * Builds the `tls` option. `identification` (`ssl.endpoint.identification.algorithm`) is passed separately, because
 * `lookup` drops empty values, and an empty one turns host name verification off.
 */
export async function readTls(
  lookup: SettingLookup,
  identification: Setting | undefined,
  maxFileBytes: number,
): Promise<TlsOptions> {
  const suites = lookup('ssl.cipher.suites');
  const checksHost =
    identification?.value !== '' && (!identification || choice('https', 'none')(identification) === 'https');

  for (const key of ['ssl.keymanager.algorithm', 'ssl.trustmanager.algorithm']) {
    const algorithm = lookup(key);
    if (algorithm) choice('PKIX', 'SunX509')(algorithm);
  }

  return {
    ...(await readStores(lookup, maxFileBytes)),
    ...readVersions(lookup),
    ...(suites && { ciphers: toCiphers(suites) }),
    // This skips only the host name check. The certificate must still come from a trusted authority.
    ...(!checksHost && { checkServerIdentity: () => undefined }),
  };
}

function readVersions(lookup: SettingLookup): TlsOptions {
  const protocol = lookup('ssl.protocol');
  const enabled = lookup('ssl.enabled.protocols');
  const isCapped = protocol && choice('TLS', 'SSL', ...VERSIONS)(protocol) === 'TLSv1.2';

  if (!enabled) return isCapped ? { maxVersion: 'TLSv1.2' } : {};

  const versions = VERSIONS.filter((version) => splitList(enabled.value).includes(version));
  if (versions.length === 0) throw invalidValue(enabled, `a list with ${VERSIONS.join(' or ')}`);

  return { minVersion: versions[0], maxVersion: isCapped ? versions[0] : versions.at(-1) };
}

/** Converts IANA cipher suite names, which Java uses, to the OpenSSL names that Node uses for TLS 1.2. */
function toCiphers(setting: Setting): string {
  const known = getCiphers();

  const ciphers = splitList(setting.value).map((value) => {
    const name = value.includes('_WITH_')
      ? value
          .replace(/^TLS_(RSA_)?|WITH_|CBC_|(?<=POLY1305)_SHA256/g, '')
          .replace('AES_', 'AES')
          .replaceAll('_', '-')
      : value;

    if (known.includes(name.toLowerCase())) return name;
    throw invalidValue({ ...setting, value }, 'cipher suites that Node has, such as TLS_AES_256_GCM_SHA384');
  });

  return ciphers.join(':');
}
