import { DescribeConfigs } from '../../../protocol/apis/index.js';
import { defineHandler } from '../requests/api-handler.js';
import { describeConfigEntries, findConfig } from '../requests/config-resources.js';

export const describeConfigs = defineHandler(DescribeConfigs, ({ resources, includeSynonyms }, context) => ({
  results: resources.map(({ configurationKeys, ...resource }) => ({
    ...resource,
    configs: [],
    ...context.catchApiError(() => ({
      configs: describeConfigEntries(...findConfig(context, resource))
        .filter(({ name }) => !configurationKeys?.length || configurationKeys.includes(name))
        .map((entry) => ({
          ...entry,
          synonyms: includeSynonyms ? [{ ...entry, source: entry.configSource }] : [],
          documentation: null,
        })),
    })),
  })),
}));
