import { AlterConfigs } from '../../../protocol/apis/index.js';
import { defineHandler } from '../requests/api-handler.js';
import { findAlterableConfig } from '../requests/config-resources.js';

export const alterConfigs = defineHandler(AlterConfigs, ({ resources, validateOnly }, context) => ({
  responses: resources.map(({ configs, ...resource }) => ({
    ...resource,
    ...context.catchApiError(() => {
      const config = findAlterableConfig(context, resource);
      const overrides = config.validate(configs.map(({ name, value }) => [name, value]));

      if (!validateOnly) config.overrides = overrides;
    }),
  })),
}));
