import { inspect } from 'node:util';
import type { KafkaOptions } from '../../client/common/options.js';
import type { Lookup, Settings } from '../settings.js';
import type { LoadConfigOptions } from '../types.js';
import { readProtocol } from './protocol.js';
import { readSasl } from './sasl.js';
import { readTls } from './tls.js';

const SECRETS = ['password', 'key'];

export async function readSecurity(
  settings: Settings,
  { connectAs, sasl, maxFileBytes }: LoadConfigOptions & { maxFileBytes: number },
): Promise<Pick<KafkaOptions, 'tls' | 'sasl'>> {
  const lookup: Lookup = (key) => settings.shared(key, connectAs);
  const protocol = readProtocol(lookup);
  const security: Pick<KafkaOptions, 'tls' | 'sasl'> = {};

  if (protocol?.hasTls) {
    const identification = settings.shared('ssl.endpoint.identification.algorithm', connectAs, {
      keepEmpty: true,
    });
    const tls = await readTls(lookup, identification, maxFileBytes);
    security.tls = Object.keys(tls).length === 0 || unprintable(tls);
  } else if (protocol) {
    // A profile for local work turns security off with this one key.
    settings.dismiss((name) => /^(ssl|tls|(ca|client|trusted)cert)/.test(name));
  }

  if (sasl) security.sasl = sasl;
  else if (protocol?.hasSasl) security.sasl = unprintable(readSasl(lookup, protocol.setting));

  const isSaslMoot = sasl !== undefined || protocol?.hasSasl === false;

  // The others say nothing that the mechanism and its credentials do not.
  settings.dismiss((name) =>
    isSaslMoot
      ? /^(sasl|jaas)/.test(name)
      : /^(jaas(enabled|controlflag|loginmodule)|saslkerberosservicename)$/.test(name),
  );

  return security;
}

/** Keeps secrets out of `console.log` and `JSON.stringify`, and leaves them there for a spread. */
function unprintable<T extends object>(options: T): T {
  const masked = (): object =>
    Object.fromEntries(
      Object.entries(options).map(([name, value]) => [name, SECRETS.includes(name) ? '[hidden]' : value]),
    );

  return Object.defineProperties(options, { toJSON: { value: masked }, [inspect.custom]: { value: masked } });
}
