import { IncrementalAlterConfigs } from '../../../protocol/apis/index.js';
import { throwApiError } from '../common/api-error.js';
import type { RequestData } from '../common/messages.js';
import { type Config, ConfigType, splitList } from '../config/config.js';
import { defineHandler } from '../requests/api-handler.js';
import { findAlterableConfig } from '../requests/config-resources.js';

const [SET, DELETE, APPEND, SUBTRACT] = [0, 1, 2, 3];

type Change = RequestData<typeof IncrementalAlterConfigs>['resources'][number]['configs'][number];

export const incrementalAlterConfigs = defineHandler(
  IncrementalAlterConfigs,
  ({ resources, validateOnly }, context) => ({
    responses: resources.map(({ configs: changes, ...resource }) => ({
      ...resource,
      ...context.catchApiError(() => {
        const config = findAlterableConfig(context, resource);
        const values = new Map<string, string | null>(config.overrides);

        for (const change of changes) {
          if (change.configOperation === DELETE) values.delete(change.name);
          else values.set(change.name, valueAfter(change, config));
        }

        const overrides = config.validate(values);
        if (!validateOnly) config.overrides = overrides;
      }),
    })),
  }),
);

function valueAfter({ name, value, configOperation }: Change, config: Config): string | null {
  if (configOperation === SET) return value;
  if (config.definitionOf(name).type !== ConfigType.list) {
    throwApiError('INVALID_CONFIG', `${name} is not a list.`);
  }

  const [items, given] = [splitList(config.text(name)), splitList(value ?? '')];

  if (configOperation === APPEND) return [...new Set([...items, ...given])].join(',');
  if (configOperation === SUBTRACT) return items.filter((item) => !given.includes(item)).join(',');
  return throwApiError('INVALID_REQUEST', `There is no config operation ${configOperation}.`);
}
