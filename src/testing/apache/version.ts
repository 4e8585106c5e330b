import { ConfigError } from '../../support/errors.js';
import type { ClusterSettings } from '../settings.js';

export const DEFAULT_KAFKA_VERSION = '4.4.0';

/** The version becomes part of paths and of a Maven POM, so only a plain release number is accepted. */
export function checkVersion(version: string): void {
  if (typeof version === 'string' && /^\d+\.\d+\.\d+$/.test(version) && isAtLeast(version, 2, 1)) return;

  throw new ConfigError(
    `version must be a release of Apache Kafka from 2.1.0 on, such as '${DEFAULT_KAFKA_VERSION}', but is '${version}'.`,
  );
}

/** Throws if an option needs a feature that this release does not have. */
export function checkSupport(version: string, { listeners, controller }: ClusterSettings): void {
  if (!isAtLeast(version, 2, 7) && listeners.some(({ tls }) => tls)) {
    throw new ConfigError(
      `Apache Kafka ${version} cannot read PEM keys, which tls relies on. Use version 2.7.0 or newer.`,
    );
  }
  if (controller && usesZooKeeper(version)) {
    throw new ConfigError(
      `Apache Kafka ${version} runs with ZooKeeper, not KRaft. Remove controller, or use version 3.9.0 or newer.`,
    );
  }
}

export function isAtLeast(version: string, major: number, minor: number): boolean {
  const [actualMajor = 0, actualMinor = 0] = version.split('.').map(Number);
  return actualMajor === major ? actualMinor >= minor : actualMajor > major;
}

/** Some releases before 3.9 have KRaft too, but it is incomplete there, and most of their users run ZooKeeper. */
export function usesZooKeeper(version: string): boolean {
  return !isAtLeast(version, 3, 9);
}
