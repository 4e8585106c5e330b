import { ProtocolError } from '../../support/errors.js';
import * as apis from '../../protocol/apis/index.js';
import type { Api, ResponseOf, VersionRange } from '../../protocol/schema/index.js';
import { anInteger, checkOptions } from '../../support/options.js';

/** The highest version to use for each API, keyed by Kafka's name for it, such as `{ Produce: 7 }`. */
export type MaxApiVersions = Readonly<Record<string, number>>;

/** Narrows the versions that one request may be sent in. */
export interface VersionBounds {
  readonly minVersion?: number;
  readonly maxVersion?: number;
  /**
   * The feature that needs `minVersion` and the first Kafka release that has it, for the error if the broker is older.
   */
  readonly needs?: readonly [feature: string, release: string];
}

export function checkMaxApiVersions(caps: MaxApiVersions): void {
  const rules = Object.values(apis).map((api) => [api.name, anInteger(api.versions.min, 0x7fff)] as const);
  checkOptions('maxApiVersions', caps, Object.fromEntries(rules));
}

/** The API versions and features that one broker supports, from its ApiVersions response. */
export class BrokerVersions {
  private readonly ranges = new Map<number, VersionRange>();
  private readonly features = new Map<string, number>();

  constructor(
    private readonly target: string,
    { apiKeys, finalizedFeatures }: ResponseOf<typeof apis.ApiVersions>,
    private readonly caps: MaxApiVersions,
  ) {
    for (const { apiKey, minVersion: min, maxVersion: max } of apiKeys) this.ranges.set(apiKey, { min, max });
    for (const { name, maxVersionLevel } of finalizedFeatures) this.features.set(name, maxVersionLevel);
  }

  /** The cluster's finalized level of a feature such as `transaction.version`, or 0 if it is disabled. */
  levelOf(feature: string): number {
    return this.features.get(feature) ?? 0;
  }

  /** The highest version that both sides support, or -1 if there is none. */
  highest(api: Api, bounds: VersionBounds = {}): number {
    const ours = this.clientRange(api, bounds);
    const theirs = this.ranges.get(api.key);
    if (!theirs) return -1;

    const version = Math.min(ours.max, theirs.max);
    return version >= Math.max(ours.min, theirs.min) ? version : -1;
  }

  /** Like `highest`, but throws if there is none. */
  choose(api: Api, bounds: VersionBounds = {}): number {
    const version = this.highest(api, bounds);
    if (version >= 0) return version;

    const [feature, release] = bounds.needs ?? ['klamm', '2.1'];
    const theirs = this.ranges.get(api.key);
    const supported = theirs ? `speaks ${describeRange(theirs)}` : 'speaks none';
    const cap = api.name in this.caps ? ` maxApiVersions caps it at ${this.caps[api.name]}.` : '';

    throw new ProtocolError(
      'UNSUPPORTED_VERSION',
      `${feature} needs a broker of Kafka ${release} or newer: of ${api.name}, it takes ` +
        `${describeRange(this.clientRange(api, bounds))}, and ${this.target} ${supported}.${cap}`,
    );
  }

  private clientRange(api: Api, { minVersion = 0, maxVersion = Infinity }: VersionBounds): VersionRange {
    return {
      min: Math.max(api.versions.min, minVersion),
      max: Math.min(api.versions.max, maxVersion, this.caps[api.name] ?? Infinity),
    };
  }
}

function describeRange({ min, max }: VersionRange): string {
  return min >= max ? `version ${min}` : `versions ${min} to ${max}`;
}
