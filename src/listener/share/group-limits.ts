import type { Admin } from '../../client/admin/admin.js';
import type { ConfigResource } from '../../client/admin/configs.js';
import { isRetriable } from '../../support/errors.js';

/** Kafka's default for `share.delivery.count.limit`. */
export const KAFKA_DELIVERY_LIMIT = 5;

/** The configs of a share group that a share listener depends on. */
export interface GroupLimits {
  /** Undefined if this client has no permission to read it. */
  readonly deliveryLimit: number | undefined;
  readonly mayRenew: boolean;
}

/** From Kafka 4.3 the delivery limit is a config of the group. Before that, it is a config of the broker. */
export async function readGroupLimits(
  admin: Admin,
  groupId: string,
  signal: AbortSignal,
): Promise<GroupLimits> {
  const read = async (resource: ConfigResource): Promise<(name: string) => string | undefined> => {
    try {
      const [description] = await admin.describeConfigs([resource], { signal });
      return (name) => description!.configs[name]?.value ?? undefined;
    } catch (error) {
      if (signal.aborted || isRetriable(error)) throw error;
      return () => undefined;
    }
  };

  const ofGroup = await read({ type: 'group', name: groupId });
  let limit = ofGroup('share.delivery.count.limit');

  if (limit === undefined) {
    const { brokers } = await admin.describeCluster({ signal });
    limit = (await read({ type: 'broker', name: brokers[0]!.nodeId }))('group.share.delivery.count.limit');
  }

  return {
    deliveryLimit: limit === undefined ? undefined : Number(limit),
    mayRenew: ofGroup('share.renew.acknowledge.enable') !== 'false',
  };
}
