import { ConfigError, KafkaError } from '../../support/errors.js';
import { IncrementalAlterConfigs } from '../../protocol/apis/index.js';
import { aBoolean, aString, rule, secret } from '../../support/options.js';
import type { Connection } from '../network/connection.js';
import { aListOf, checkDistinct, checkItems } from './checks.js';
import {
  checkConfigValues,
  normalizedParts,
  someConfigs,
  withoutSecrets,
  type ConfigValue,
} from './config-values.js';
import {
  byResponsibleBroker,
  checkResources,
  isBrokerDefault,
  readConfigs,
  RESOURCE_RULES,
} from './configs.js';
import { resourceLabel, toResource, toWire, wireKey } from './configs.js';
import type { ConfigEntry, ConfigResource } from './configs.js';
import type { AdminContext, AdminOptions } from './context.js';
import { errorOf, indexBy, unwrap, type ItemResult } from './item-results.js';

/** Changes to the configs of one resource. They are applied atomically, and its other configs stay as they are. */
export type ConfigChange = ConfigResource & {
  /** New values, under Kafka's own names. */
  readonly set?: Readonly<Record<string, ConfigValue>>;
  /** Configs to reset to their inherited or default values. */
  readonly delete?: readonly string[];
  /** Entries to add to configs that are lists, as in `{ 'cleanup.policy': ['compact'] }`. */
  readonly append?: Readonly<Record<string, readonly string[]>>;
  /** Entries to remove from configs that are lists. */
  readonly subtract?: Readonly<Record<string, readonly string[]>>;
};

/** The options of `alterConfigs`. */
export interface AlterConfigsOptions extends AdminOptions {
  /** Validates the changes on the cluster without applying them. */
  validateOnly?: boolean;
}

interface ConfigEdit {
  readonly operation: keyof typeof OPERATIONS;
  readonly name: string;
  readonly value: string | null;
}

const OPERATIONS = { set: 0, delete: 1, append: 2, subtract: 3 };

const someEntries = aListOf('an array of strings', aString, { min: 1 });

const someLists = secret(
  rule(
    "an object with an array of strings for each config, as in { 'cleanup.policy': ['compact'] }",
    (value) =>
      someConfigs.accepts(value) && Object.values(value as object).every((it) => someEntries.accepts(it)),
  ),
);

const CHANGE_RULES = {
  ...RESOURCE_RULES,
  set: someConfigs,
  delete: aListOf('an array of config names', aString),
  append: someLists,
  subtract: someLists,
};

export async function alterConfigs(
  context: AdminContext,
  changes: readonly ConfigChange[],
  options: AlterConfigsOptions,
): Promise<ConfigResource[]> {
  checkChanges('alterConfigs()', changes);
  const call = context.begin('alterConfigs()', 'alter configs', options, { validateOnly: aBoolean });
  const { validateOnly = false } = options;

  const itemResults = await call.settleEach(changes, (pending) =>
    byResponsibleBroker(
      call,
      pending,
      () => call.controller(),
      (connection, group) => writeConfigs(connection, group, validateOnly),
    ),
  );

  if (!validateOnly) await call.waitUntilVisible(itemResults, areInEffect);

  // Leave the values out of the results, which can end up in errors and logs.
  return unwrap(
    itemResults.map((itemResult) => (itemResult instanceof KafkaError ? itemResult : toResource(itemResult))),
  );
}

function checkChanges(owner: string, changes: readonly ConfigChange[]): void {
  checkItems(owner, changes, CHANGE_RULES);
  checkResources(owner, changes);

  for (const change of changes) {
    const label = resourceLabel(change);
    checkConfigValues(label, change.set ?? {});

    if (
      Object.keys(OPERATIONS).every((operation) => change[operation as ConfigEdit['operation']] === undefined)
    ) {
      throw new ConfigError(`${owner} is given no change for ${label}. Add set, delete, append or subtract.`);
    }

    checkDistinct(
      owner,
      editsOf(change).map(({ name }) => `the config ${name} of ${label}`),
    );
  }
}

function editsOf(change: ConfigChange): ConfigEdit[] {
  const edits: ConfigEdit[] = (change.delete ?? []).map((name) => ({
    operation: 'delete',
    name,
    value: null,
  }));

  for (const operation of ['set', 'append', 'subtract'] as const) {
    for (const [name, value] of Object.entries(change[operation] ?? {})) {
      edits.push({ operation, name, value: [value].flat().join(',') });
    }
  }

  return edits;
}

async function writeConfigs(
  connection: Connection,
  changes: ConfigChange[],
  validateOnly: boolean,
): Promise<ItemResult<ConfigChange>[]> {
  const resources = changes.map((change) => ({
    ...toWire(change),
    configs: editsOf(change).map(({ operation, ...edit }) => ({
      ...edit,
      configOperation: OPERATIONS[operation],
    })),
  }));

  // There is no fallback to AlterConfigs: it resets every config that it is not given, and secrets cannot be read back.
  const { responses } = await connection.send(
    IncrementalAlterConfigs,
    { resources, validateOnly },
    { needs: ['alterConfigs()', '2.3'] },
  );

  const results = indexBy(responses, wireKey);

  return changes.map((change) => {
    const values = editsOf(change).map(({ name, value }) => [name, value] as const);
    const result = withoutSecrets(results.get(wireKey(toWire(change))), values);

    return errorOf(result, `alter the configs of ${resourceLabel(change)}`) ?? change;
  });
}

/** Whether one broker reports all of these changes. A resource whose name is a number is a broker. */
async function areInEffect(
  changes: ConfigChange[],
  connection: Connection,
  nodeId: number,
): Promise<boolean> {
  const relevant = changes.filter(({ name }) => typeof name !== 'number' || name === nodeId);
  const descriptions = relevant.length > 0 ? await readConfigs(connection, relevant) : [];

  return relevant.every((change, at) => {
    const description = descriptions[at]!;
    if (description instanceof KafkaError) return true;

    const ownSource = isBrokerDefault(change) ? 'broker-default' : change.type;

    return editsOf(change).every((edit) => {
      const entry = description.configs[edit.name];
      return entry?.source === ownSource ? reflectsEdit(entry, edit) : edit.operation === 'delete';
    });
  });
}

/** Whether `entry`, which is set on the resource itself, reflects the edit. */
function reflectsEdit(entry: ConfigEntry, { operation, value }: ConfigEdit): boolean {
  if (operation === 'delete') return false;
  if (entry.value === null) return true;

  const [actual, given] = [normalizedParts(entry.value), normalizedParts(value ?? '')];

  if (operation === 'set') return actual.join() === given.join();
  return given.every((part) => actual.includes(part) === (operation === 'append'));
}
