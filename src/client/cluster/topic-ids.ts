import { Metadata } from '../../protocol/apis/index.js';
import type { Connection } from '../network/connection.js';

const FIRST_VERSION_WITH_IDS = 10;

/**
 * Throws if Metadata responses on this connection have no topic ids, because of a proxy or `maxApiVersions`. A member
 * whose assignment names topics by id would otherwise wait for ever to resolve them.
 */
export function requireTopicIds({ versions }: Connection, feature: string): void {
  versions.choose(Metadata, { minVersion: FIRST_VERSION_WITH_IDS, needs: [feature, '2.8'] });
}
