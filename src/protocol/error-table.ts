/**
 * A property of an error code that determines how the client handles it. Code checks for a trait with `hasTrait`, and
 * keeps no lists of error codes of its own.
 */
export type ErrorTrait =
  // Any request
  /** The same request may succeed later. These are the codes that the Java client calls retriable. */
  | 'retriable'
  /** The cluster's metadata should be fetched again. */
  | 'staleMetadata'
  /** A generic error with no cause that the user could fix. Lookups, fetches and group members retry it. */
  | 'unexplained'
  /**
   * The coordinator must be rediscovered. This includes timeouts, because the coordinator may have lost its replicas,
   * and with them its role.
   */
  | 'coordinatorMoved'
  /** The request was meant for another broker, which a wrong `advertised.listeners` can cause. */
  | 'misrouted'
  /** The topic was deleted, or is so new that this broker does not know it yet. */
  | 'unknownTopic'
  /** In a Metadata response, the topic cannot be used. Any other code there is about the broker, and is retried. */
  | 'topicRefused'
  /** Authentication failed, and would fail on a new connection too. */
  | 'loginRefused'
  /** Retriable elsewhere, but not retried in an admin call. */
  | 'finalForAdmin'

  // Producing and transactions
  /** The broker has not written the batch. Any other code, even NOT_LEADER_OR_FOLLOWER, may come after the append. */
  | 'notWritten'
  /** The batch is too large, so it may be accepted after a split. */
  | 'tooLarge'
  /** The broker has lost track of the producer's sequence numbers. */
  | 'needsNewEpoch'
  /** The current transaction must abort, but the next one may succeed. */
  | 'abortable'
  /** The producer can no longer use its transactional id. */
  | 'endsProducer'
  /**
   * Fatal if the transaction coordinator returns it. From another broker, it may only mean that the transaction timed
   * out.
   */
  | 'staleProducer'

  // Consuming
  /** The request did not come from a member of the group's current generation. */
  | 'staleGeneration'
  /**
   * A KIP-848 or share member must rejoin. This includes a missing group: an empty group may be deleted before its last
   * member learns that it was removed.
   */
  | 'memberRemoved'
  /** The only codes for which a classic heartbeat is not retried. */
  | 'endsMember'
  /** The only codes for which a consumer's ListOffsets or OffsetForLeaderEpoch is not retried. */
  | 'finalForLookup'
  /** The broker evicted the fetch session, as it does when its session cache is full. */
  | 'fetchSessionLost'
  /** The member's acquisition locks on share records are gone, because they exist only in the leader's memory. */
  | 'locksLost';

type Row = readonly [errorCode: number, traits: readonly ErrorTrait[], problem: string, advice?: string];

/** Every error that a broker can return, under Kafka's name for it, one row per line. */
// prettier-ignore
export const ERROR_TABLE = {
  UNKNOWN_SERVER_ERROR: [-1, ['unexplained'], 'the broker failed in a way that it has no code for', "Look for the cause in the broker's log."],
  NONE: [0, [], 'nothing went wrong'],
  OFFSET_OUT_OF_RANGE: [1, [], 'the partition holds no such offset', 'Seek to an offset that it still holds, or set autoOffsetReset.'],
  CORRUPT_MESSAGE: [2, ['retriable', 'notWritten'], 'a record batch arrived damaged or malformed'],
  UNKNOWN_TOPIC_OR_PARTITION: [3, ['retriable', 'staleMetadata', 'misrouted', 'unknownTopic', 'finalForAdmin', 'locksLost'], 'the broker knows no such topic or partition', 'Check the name and the partition number, or create the topic.'],
  INVALID_FETCH_SIZE: [4, [], 'the fetch asked for an impossible number of bytes', 'Check fetchMaxBytes and maxPartitionFetchBytes.'],
  LEADER_NOT_AVAILABLE: [5, ['retriable', 'staleMetadata'], 'the partition has no leader at the moment', 'If this lasts, check that the brokers with its replicas are running.'],
  NOT_LEADER_OR_FOLLOWER: [6, ['retriable', 'staleMetadata', 'misrouted', 'locksLost'], 'the request reached a broker that does not lead the partition', 'If this lasts, check that each broker has an address of its own in advertised.listeners.'],
  REQUEST_TIMED_OUT: [7, ['retriable', 'coordinatorMoved'], 'the broker ran out of time before the work was done', 'Check the health of the cluster, or raise requestTimeoutMs.'],
  BROKER_NOT_AVAILABLE: [8, [], 'a broker that the request needs is down', 'Start it, or name another.'],
  REPLICA_NOT_AVAILABLE: [9, ['retriable', 'staleMetadata'], 'the broker has no replica of the partition at the moment'],
  MESSAGE_TOO_LARGE: [10, ['notWritten', 'tooLarge'], 'the record batch is larger than the topic allows', "Send smaller records, compress them, or raise the topic's max.message.bytes."],
  STALE_CONTROLLER_EPOCH: [11, [], 'the request came from a controller that has been replaced'],
  OFFSET_METADATA_TOO_LARGE: [12, [], 'the metadata beside the offset is too long', "Shorten it, or raise the broker's offset.metadata.max.bytes."],
  NETWORK_EXCEPTION: [13, ['retriable', 'staleMetadata'], 'a connection broke before its answer came'],
  COORDINATOR_LOAD_IN_PROGRESS: [14, ['retriable'], 'the coordinator is still reading its state from disk'],
  COORDINATOR_NOT_AVAILABLE: [15, ['retriable', 'coordinatorMoved'], 'no broker acts as the coordinator at the moment', 'If this lasts, check that offsets.topic.replication.factor and transaction.state.log.replication.factor are no higher than the number of brokers.'],
  NOT_COORDINATOR: [16, ['retriable', 'coordinatorMoved', 'misrouted'], 'another broker is the coordinator', 'If this lasts, check that each broker has an address of its own in advertised.listeners.'],
  INVALID_TOPIC_EXCEPTION: [17, ['topicRefused', 'notWritten'], 'the topic name is illegal, or the topic is internal to Kafka', 'Use a name of 1 to 249 ASCII letters, digits, dots, underscores and hyphens.'],
  RECORD_LIST_TOO_LARGE: [18, ['notWritten', 'tooLarge'], 'the record batch is larger than a log segment', "Lower batchSize, or raise the topic's segment.bytes."],
  NOT_ENOUGH_REPLICAS: [19, ['retriable', 'notWritten'], 'too few replicas are in sync, so nothing was written', "Bring the missing brokers back, or lower the topic's min.insync.replicas."],
  NOT_ENOUGH_REPLICAS_AFTER_APPEND: [20, ['retriable'], 'the leader wrote the records, but too few replicas stayed in sync to confirm them', "Bring the missing brokers back, or lower the topic's min.insync.replicas."],
  INVALID_REQUIRED_ACKS: [21, ['notWritten'], 'the broker does not know that value of acks', "Set acks to 0, 1 or 'all'."],
  ILLEGAL_GENERATION: [22, ['abortable', 'staleGeneration'], 'the group has rebalanced since this member last joined'],
  INCONSISTENT_GROUP_PROTOCOL: [23, [], 'this member has no protocol or assignor in common with the rest of the group', 'Give all members at least one assignor in common, or use another groupId.'],
  INVALID_GROUP_ID: [24, [], 'the broker does not accept the group id', 'Set groupId to a name that is not empty.'],
  UNKNOWN_MEMBER_ID: [25, ['abortable', 'staleGeneration', 'memberRemoved'], 'the group does not count this client as a member', 'If members keep dropping out, raise sessionTimeoutMs. To change offsets from outside, stop the members first.'],
  INVALID_SESSION_TIMEOUT: [26, [], 'the broker does not allow that session timeout', "Set sessionTimeoutMs between the broker's group.min.session.timeout.ms and group.max.session.timeout.ms."],
  REBALANCE_IN_PROGRESS: [27, ['abortable', 'staleGeneration'], 'the group is sharing out its partitions anew, and members must join again'],
  INVALID_COMMIT_OFFSET_SIZE: [28, [], 'the commit is too large to store', 'Commit fewer partitions at once, or less metadata.'],
  TOPIC_AUTHORIZATION_FAILED: [29, ['topicRefused', 'finalForLookup', 'notWritten'], 'this user lacks permission on the topic', 'Add an ACL on the topic for the operation: Read to consume, Write to produce.'],
  GROUP_AUTHORIZATION_FAILED: [30, ['endsMember'], 'this user lacks permission on the group', 'Add an ACL on the group for the operation: Read to consume.'],
  CLUSTER_AUTHORIZATION_FAILED: [31, ['notWritten'], 'this user lacks permission on the cluster', 'Add an ACL on the cluster for the operation.'],
  INVALID_TIMESTAMP: [32, ['notWritten'], "a record's timestamp is too far from the broker's clock", "Give timestamps in epoch milliseconds, or raise the topic's message.timestamp.before.max.ms or message.timestamp.after.max.ms."],
  UNSUPPORTED_SASL_MECHANISM: [33, ['loginRefused'], 'the listener does not offer that SASL mechanism', "Set sasl.mechanism to one of the broker's sasl.enabled.mechanisms."],
  ILLEGAL_SASL_STATE: [34, ['loginRefused'], 'the broker expected no SASL message at this point', 'Check that the port belongs to a SASL listener, or leave the sasl option out.'],
  UNSUPPORTED_VERSION: [35, [], 'the broker lacks this version of the request, or the feature behind it', 'Upgrade the broker, or enable the feature on it.'],
  TOPIC_ALREADY_EXISTS: [36, [], 'the name is taken by another topic', 'Use that topic, or choose another name.'],
  INVALID_PARTITIONS: [37, [], 'the topic cannot have that number of partitions', 'Ask for at least one, and for more than an existing topic has.'],
  INVALID_REPLICATION_FACTOR: [38, [], 'the cluster cannot keep that number of replicas', 'Set replicationFactor between 1 and the number of running brokers.'],
  INVALID_REPLICA_ASSIGNMENT: [39, [], 'the replicas cannot be placed as asked', 'Give each partition the same number of distinct, existing brokers.'],
  INVALID_CONFIG: [40, [], 'the broker refused a configuration entry', "Check its name and value against the broker's version."],
  NOT_CONTROLLER: [41, ['retriable'], 'another node is the active controller'],
  INVALID_REQUEST: [42, [], 'the broker could not make sense of the request', "Check the arguments; the broker's log may say more."],
  UNSUPPORTED_FOR_MESSAGE_FORMAT: [43, ['finalForLookup', 'notWritten'], 'the topic is stored in a format too old for this request', "Raise the topic's message.format.version to 0.11 or later."],
  POLICY_VIOLATION: [44, ['notWritten'], 'a policy of the cluster forbids the request', "Ask the cluster's operators which values they allow."],
  OUT_OF_ORDER_SEQUENCE_NUMBER: [45, ['notWritten', 'needsNewEpoch', 'abortable'], "the batch does not follow on from this producer's last one in the log", 'Earlier records may be lost: check for an unclean leader election.'],
  DUPLICATE_SEQUENCE_NUMBER: [46, [], 'the broker has written this batch before'],
  INVALID_PRODUCER_EPOCH: [47, ['notWritten', 'abortable', 'staleProducer'], "this producer's epoch has been superseded", 'Finish transactions within transactionTimeoutMs, and give each producer its own transactionalId.'],
  INVALID_TXN_STATE: [48, ['notWritten', 'abortable'], 'the transaction is not in a state that allows this step', 'Check that it has not outlasted transactionTimeoutMs.'],
  INVALID_PRODUCER_ID_MAPPING: [49, ['notWritten', 'staleProducer'], 'the transactional id no longer belongs to this producer id', "Create a new producer. If it sits idle for days, raise the broker's transactional.id.expiration.ms."],
  INVALID_TRANSACTION_TIMEOUT: [50, ['endsProducer'], 'the broker does not allow that transaction timeout', "Lower transactionTimeoutMs to at most the broker's transaction.max.timeout.ms."],
  CONCURRENT_TRANSACTIONS: [51, ['retriable', 'notWritten'], 'the previous transaction is still being finished'],
  TRANSACTION_COORDINATOR_FENCED: [52, [], 'the transaction marker came from a coordinator that has been replaced'],
  TRANSACTIONAL_ID_AUTHORIZATION_FAILED: [53, ['notWritten', 'endsProducer'], 'this user lacks permission on the transactional id', 'Add a Write ACL on the transactional id.'],
  SECURITY_DISABLED: [54, [], 'the cluster runs without an authorizer', 'Set authorizer.class.name on the brokers and controllers to use ACLs.'],
  OPERATION_NOT_ATTEMPTED: [55, [], 'the broker skipped this item because another in the request failed', 'Correct that other item.'],
  KAFKA_STORAGE_ERROR: [56, ['retriable', 'staleMetadata'], 'the broker could not read or write its log', "If this lasts, check the broker's disks."],
  LOG_DIR_NOT_FOUND: [57, [], 'the broker has no such log directory', "Name one of the broker's log.dirs."],
  SASL_AUTHENTICATION_FAILED: [58, ['loginRefused'], 'the broker refused the credentials', 'Check the mechanism and the credentials in the sasl option.'],
  UNKNOWN_PRODUCER_ID: [59, ['notWritten', 'needsNewEpoch', 'abortable'], 'the partition no longer remembers this producer', "If this recurs, raise the broker's producer.id.expiration.ms."],
  REASSIGNMENT_IN_PROGRESS: [60, [], 'replicas of the topic are being moved', 'Wait for the reassignment to end, or cancel it.'],
  DELEGATION_TOKEN_AUTH_DISABLED: [61, [], 'the cluster has delegation tokens switched off', 'Set delegation.token.secret.key on every node.'],
  DELEGATION_TOKEN_NOT_FOUND: [62, [], 'the cluster knows no such delegation token', 'Create a new token.'],
  DELEGATION_TOKEN_OWNER_MISMATCH: [63, [], 'this user neither owns the token nor may renew it', "Sign in as the token's owner or as one of its renewers."],
  DELEGATION_TOKEN_REQUEST_NOT_ALLOWED: [64, [], 'tokens cannot be managed over this kind of connection', 'Sign in with a client certificate, or with SASL and no token.'],
  DELEGATION_TOKEN_AUTHORIZATION_FAILED: [65, [], 'this user lacks permission on the delegation token', 'Add an ACL for the operation on the token.'],
  DELEGATION_TOKEN_EXPIRED: [66, [], 'the delegation token has run out', 'Create a new token.'],
  INVALID_PRINCIPAL_TYPE: [67, [], 'the broker does not accept that kind of principal', 'Write the principal as User:name.'],
  NON_EMPTY_GROUP: [68, [], 'the group still has members', 'Stop its consumers first.'],
  GROUP_ID_NOT_FOUND: [69, ['abortable', 'memberRemoved'], 'there is no such group, or it is of another type', 'Check the group id.'],
  FETCH_SESSION_ID_NOT_FOUND: [70, ['retriable', 'fetchSessionLost'], 'the broker has dropped the fetch session'],
  INVALID_FETCH_SESSION_EPOCH: [71, ['retriable', 'fetchSessionLost'], 'the client and the broker are out of step in their fetch session'],
  LISTENER_NOT_FOUND: [72, ['retriable', 'staleMetadata'], "the partition's leader lacks the listener that this client came in by", 'Give every broker the same listener names in listeners and advertised.listeners.'],
  TOPIC_DELETION_DISABLED: [73, [], 'the cluster does not let topics be deleted', 'Set delete.topic.enable=true on the cluster.'],
  FENCED_LEADER_EPOCH: [74, ['retriable', 'staleMetadata', 'locksLost'], 'the partition has had a leader election that this client has not yet seen'],
  UNKNOWN_LEADER_EPOCH: [75, ['retriable'], 'the partition has had a leader election that the broker has not yet seen'],
  UNSUPPORTED_COMPRESSION_TYPE: [76, ['notWritten'], 'this version of the request cannot carry that compression', 'Choose another compressionType, or upgrade the broker.'],
  STALE_BROKER_EPOCH: [77, [], 'the broker has registered again since the request was made'],
  OFFSET_NOT_AVAILABLE: [78, ['retriable'], 'the new leader cannot yet tell where the partition ends'],
  MEMBER_ID_REQUIRED: [79, [], 'a new member has to join a second time, with the id that it was just given'],
  PREFERRED_LEADER_NOT_AVAILABLE: [80, ['retriable', 'staleMetadata', 'finalForAdmin'], 'the preferred replica is down or out of sync', 'Wait until it has caught up.'],
  GROUP_MAX_SIZE_REACHED: [81, [], 'the group is full', "Run fewer members, or raise the broker's group.max.size, group.consumer.max.size or group.share.max.size."],
  FENCED_INSTANCE_ID: [82, ['endsMember'], 'another consumer has taken over this instance id', 'Give each consumer its own groupInstanceId.'],
  ELIGIBLE_LEADERS_NOT_AVAILABLE: [83, ['retriable', 'staleMetadata', 'finalForAdmin'], 'no replica is fit to lead the partition', 'Start a broker that holds one of its replicas.'],
  ELECTION_NOT_NEEDED: [84, ['retriable', 'staleMetadata'], 'the partition already has the leader that an election would give it'],
  NO_REASSIGNMENT_IN_PROGRESS: [85, [], 'the partition is not being moved, so there is nothing to cancel'],
  GROUP_SUBSCRIBED_TO_TOPIC: [86, [], 'members of the group still read the topic', 'Stop them before deleting its offsets.'],
  INVALID_RECORD: [87, ['notWritten'], 'the broker refused a record in the batch', 'If the topic is compacted, give every record a key.'],
  UNSTABLE_OFFSET_COMMIT: [88, ['retriable'], 'an open transaction may still change the committed offsets'],
  THROTTLING_QUOTA_EXCEEDED: [89, ['retriable'], 'this client has used up its quota', 'Slow down, or have the quota raised.'],
  PRODUCER_FENCED: [90, ['notWritten', 'endsProducer'], 'a newer producer has taken over the transactional id', 'Close this producer, and give each running producer its own transactionalId.'],
  RESOURCE_NOT_FOUND: [91, [], 'something that the request names does not exist', 'Check the name.'],
  DUPLICATE_RESOURCE: [92, [], 'the request names the same thing more than once', 'Name each only once.'],
  UNACCEPTABLE_CREDENTIAL: [93, [], 'the broker will not store that credential', 'Give a user name, and from 4096 to 16384 iterations.'],
  INCONSISTENT_VOTER_SET: [94, [], 'the controllers disagree on who may vote'],
  INVALID_UPDATE_VERSION: [95, [], 'the update carries a version that the controller cannot accept'],
  FEATURE_UPDATE_FAILED: [96, [], 'the controller could not change the feature level', "Look for the cause in the controller's log."],
  PRINCIPAL_DESERIALIZATION_FAILURE: [97, [], 'the controller could not read who sent the forwarded request', 'Give brokers and controllers the same principal.builder.class.'],
  SNAPSHOT_NOT_FOUND: [98, [], 'the node has no such metadata snapshot'],
  POSITION_OUT_OF_RANGE: [99, [], 'the position lies outside the metadata snapshot'],
  UNKNOWN_TOPIC_ID: [100, ['retriable', 'staleMetadata', 'unknownTopic', 'notWritten', 'locksLost'], 'the broker knows no topic with that id', 'If this lasts, check whether the topic was deleted.'],
  DUPLICATE_BROKER_REGISTRATION: [101, [], 'another running broker has the same node id'],
  BROKER_ID_NOT_REGISTERED: [102, [], 'the cluster has no broker with that node id'],
  INCONSISTENT_TOPIC_ID: [103, ['retriable', 'staleMetadata'], "the broker's log belongs to another topic of the same name"],
  INCONSISTENT_CLUSTER_ID: [104, [], 'the request was meant for another cluster', 'Check that all bootstrapServers belong to one cluster.'],
  TRANSACTIONAL_ID_NOT_FOUND: [105, [], 'the coordinator knows no such transactional id', 'Check the id.'],
  FETCH_SESSION_TOPIC_ID_ERROR: [106, ['retriable'], 'the fetch session mixed topic names with topic ids'],
  INELIGIBLE_REPLICA: [107, [], 'a replica may not join the in-sync set'],
  NEW_LEADER_ELECTED: [108, [], 'the change was made, and moved the lead to another broker'],
  OFFSET_MOVED_TO_TIERED_STORAGE: [109, [], 'that part of the log is now kept only in remote storage'],
  FENCED_MEMBER_EPOCH: [110, ['memberRemoved'], 'the group has moved on without this member, which must give up its partitions and join again'],
  UNRELEASED_INSTANCE_ID: [111, [], 'another member still holds this instance id', 'Close that consumer first, or give each its own groupInstanceId.'],
  UNSUPPORTED_ASSIGNOR: [112, [], 'the broker has no such assignor', "Choose one of the broker's group.consumer.assignors."],
  STALE_MEMBER_EPOCH: [113, ['abortable', 'staleGeneration'], 'the member has a newer epoch, which its next heartbeat will bring'],
  MISMATCHED_ENDPOINT_TYPE: [114, [], 'a request for a broker reached a controller, or the reverse', 'Point bootstrapServers at broker listeners.'],
  UNSUPPORTED_ENDPOINT_TYPE: [115, [], 'the node does not serve that kind of endpoint'],
  UNKNOWN_CONTROLLER_ID: [116, [], 'the cluster has no controller with that node id'],
  UNKNOWN_SUBSCRIPTION_ID: [117, [], 'the metrics were sent under a subscription that has ended'],
  TELEMETRY_TOO_LARGE: [118, [], 'the metrics are larger than the broker takes'],
  INVALID_REGISTRATION: [119, [], 'the controller refused to register the broker'],
  TRANSACTION_ABORTABLE: [120, ['notWritten', 'abortable'], 'the transaction cannot go on', 'Abort it, and try again in a new one.'],
  INVALID_RECORD_STATE: [121, [], 'this member no longer holds the record that it acknowledged', "Acknowledge sooner, renew the lock, or raise the group's share.record.lock.duration.ms."],
  SHARE_SESSION_NOT_FOUND: [122, ['retriable'], 'the broker has dropped the share session'],
  INVALID_SHARE_SESSION_EPOCH: [123, ['retriable'], 'the client and the broker are out of step in their share session'],
  FENCED_STATE_EPOCH: [124, [], "the share partition's state has been reset since the request was made"],
  INVALID_VOTER_KEY: [125, [], 'the request was meant for another voter'],
  DUPLICATE_VOTER: [126, [], 'the controller already votes in the quorum'],
  VOTER_NOT_FOUND: [127, [], 'the controller does not vote in the quorum'],
  INVALID_REGULAR_EXPRESSION: [128, [], 'the broker cannot compile the topic pattern', 'Write topicPattern in RE2 syntax, which has no lookaround or backreferences.'],
  REBOOTSTRAP_REQUIRED: [129, [], 'the client must forget the brokers that it knows and start again from bootstrapServers'],
  STREAMS_INVALID_TOPOLOGY: [130, [], 'the broker refused the Kafka Streams topology'],
  STREAMS_INVALID_TOPOLOGY_EPOCH: [131, [], 'the Kafka Streams topology does not match its epoch'],
  STREAMS_TOPOLOGY_FENCED: [132, [], 'the group runs a newer Kafka Streams topology'],
  SHARE_SESSION_LIMIT_REACHED: [133, ['retriable'], 'the broker has no room for another share session', "Run fewer share consumers, or raise the broker's group.share.max.share.sessions."],
  GROUP_DELETION_FAILED: [134, [], 'the broker could not finish deleting the group', "Look for the cause in the broker's log, then delete it again."],
  STREAMS_TOPOLOGY_DESCRIPTION_UPDATE_FAILED: [135, [], 'the broker could not store the description of the Kafka Streams topology'],
  CONTROLLER_ID_NOT_REGISTERED: [136, [], 'no controller has registered under that node id'],
} as const satisfies Record<string, Row>;
