import { ApiVersions } from '../../../protocol/apis/index.js';
import type { ResponseData } from '../common/messages.js';
import { defineHandler, type ApiHandler } from '../requests/api-handler.js';

const FEATURE_LEVELS = Object.entries({ 'group.version': 1, 'share.version': 1, 'transaction.version': 2 });

const FEATURES = {
  supportedFeatures: FEATURE_LEVELS.map(([name, level]) => ({ name, minVersion: level, maxVersion: level })),
  finalizedFeaturesEpoch: 0n,
  finalizedFeatures: FEATURE_LEVELS.map(([name, level]) => ({
    name,
    minVersionLevel: level,
    maxVersionLevel: level,
  })),
};

export function apiVersions(advertised: () => ResponseData<typeof ApiVersions>['apiKeys']): ApiHandler {
  return defineHandler(
    ApiVersions,
    (_, context) => ({
      apiKeys: [],
      ...context.catchApiError(() => ({ apiKeys: advertised(), ...FEATURES })),
    }),
    // Version 5 requires the broker to check the cluster id and node id that the client expects.
    { maxVersion: 4 },
  );
}
