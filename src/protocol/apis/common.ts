/** Shapes that several APIs share. */
import { array, int8, int32, int64, string, struct, uuid } from '../schema/index.js';

/** A partition's current leader, sent with an error so that the client needs no Metadata request (KIP-951). */
export const leaderHint = struct({ leaderId: int32.default(-1), leaderEpoch: int32.default(-1) });

/** Where the leaders named in hints can be reached. */
export const nodeEndpoints = array({ nodeId: int32, host: string, port: int32, rack: string.optional() });

/** A bit for each operation that the caller may perform. The lowest int32 means that they were not requested. */
export const authorizedOperations = int32.default(-0x80000000);

/** How an ACL's resource name is matched. The default, 3, is LITERAL. */
export const patternType = int8.default(3);

/** Selects ACLs. A null matches anything. */
export const aclFilter = {
  resourceTypeFilter: int8,
  resourceNameFilter: string.nullable(),
  patternTypeFilter: patternType,
  principalFilter: string.nullable(),
  hostFilter: string.nullable(),
  operation: int8,
  permissionType: int8,
};

/** The part of an ACL that says who may, or may not, do what from where. */
export const aclEntry = { principal: string, host: string, operation: int8, permissionType: int8 };

/**
 * The leader in a share response. Unlike `leaderHint` it is always present, and holds zeros if the leader is unchanged.
 */
export const shareLeader = struct({ leaderId: int32, leaderEpoch: int32 });

/** Inclusive, ascending ranges of offsets, with one type for the whole range or one for each offset. */
export const acknowledgedTopics = array({
  topicId: uuid,
  partitions: array({
    partitionIndex: int32,
    acknowledgementBatches: array({ firstOffset: int64, lastOffset: int64, acknowledgeTypes: array(int8) }),
  }),
});
