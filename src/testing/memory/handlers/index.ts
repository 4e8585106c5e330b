import type { ApiHandler } from '../requests/api-handler.js';
import { addPartitionsToTxn } from './add-partitions-to-txn.js';
import { alterConfigs } from './alter-configs.js';
import { apiVersions } from './api-versions.js';
import { createPartitions } from './create-partitions.js';
import { createTopics } from './create-topics.js';
import { deleteRecords } from './delete-records.js';
import { deleteTopics } from './delete-topics.js';
import { describeConfigs } from './describe-configs.js';
import { electLeaders } from './elect-leaders.js';
import { endTxn } from './end-txn.js';
import { fetch } from './fetch.js';
import { findCoordinator } from './find-coordinator.js';
import { GROUP_HANDLERS } from './group-handlers.js';
import { incrementalAlterConfigs } from './incremental-alter-configs.js';
import { initProducerId } from './init-producer-id.js';
import { listOffsets } from './list-offsets.js';
import { metadata } from './metadata.js';
import { offsetForLeaderEpoch } from './offset-for-leader-epoch.js';
import { produce } from './produce.js';
import { saslAuthenticate } from './sasl-authenticate.js';
import { saslHandshake } from './sasl-handshake.js';
import { SHARE_HANDLERS } from './share-handlers.js';

const ALL: readonly ApiHandler[] = [
  apiVersions(() => ADVERTISED_VERSIONS),
  saslHandshake,
  saslAuthenticate,
  metadata,
  findCoordinator,

  produce,
  fetch,
  listOffsets,
  offsetForLeaderEpoch,

  initProducerId,
  addPartitionsToTxn,
  endTxn,

  createTopics,
  deleteTopics,
  createPartitions,
  deleteRecords,
  electLeaders,

  describeConfigs,
  alterConfigs,
  incrementalAlterConfigs,

  ...GROUP_HANDLERS,
  ...SHARE_HANDLERS,
].sort((a, b) => a.api.key - b.api.key);

/** The handler of each supported API, by API key. */
export const HANDLERS: ReadonlyMap<number, ApiHandler> = new Map(
  ALL.map((handler) => [handler.api.key, handler]),
);

/** The version ranges that ApiVersions advertises. */
export const ADVERTISED_VERSIONS = ALL.map(({ api, versions }) => ({
  apiKey: api.key,
  minVersion: versions.min,
  maxVersion: versions.max,
}));
