/** The public options that no scenario varies, each with the reason why that cannot matter to the rules. */
const NAME_ONLY = 'It is only a name.';
const SHORTENED =
  'It is fixed at a short time, which the drawn delays and outages both stay within and exceed.';

const CLIENT = {
  clientId: NAME_ONLY,
  requestTimeoutMs: SHORTENED,
  metadataMaxAgeMs: SHORTENED,
};

const READING = {
  ...CLIENT,
  groupId: NAME_ONLY,
  maxBatchElements: 'It is fixed at a low limit, which the batches that are drawn as unreadable exceed.',
  maxDecompressedBytes: 'A batch past it is unreadable in the same way as one past maxBatchElements.',
};

const ON_DATA_LOSS = 'It only reports records that the brokers have lost, and those of the check lose none.';

export const NOT_DRAWN: Record<string, Record<string, string>> = {
  ListenerOptions: {
    ...READING,
    id: NAME_ONLY,
    containerGroup: 'It is only a name, by which some restarts stop the listener.',
    onDataLoss: ON_DATA_LOSS,
  },
  StreamOptions: {
    ...READING,
    id: NAME_ONLY,
    containerGroup: 'It is only a name, by which some restarts stop the pipeline.',
    onDataLoss: ON_DATA_LOSS,
  },
  ConsumerOptions: {
    ...READING,
    onDataLoss: ON_DATA_LOSS,
    onPartitionsAssigned: 'It is always given, to record the assignments. What else it does is drawn.',
    onPartitionsRevoked: 'It is always given, to record the handovers. What else it does is drawn.',
    onPartitionsLost: 'It is always given, to record the losses.',
  },
  ShareConsumerOptions: {
    ...READING,
    topics: NAME_ONLY,
    onAcknowledgementError: 'It only reports what the brokers have refused, which the oracle sees there.',
  },
  ApplicationOptions: {
    topics: 'It only creates topics before the listeners start. A partition that is added later is drawn.',
    gracefulShutdown: 'It turns a signal into app.stop(), which is drawn.',
  },
  ProducerOptions: {
    ...CLIENT,
    transactionalId: 'It is only a name. Whether a loop or a listener has transactions is drawn.',
    value: 'Values are Buffers, so that the sender can change them afterwards. The key serde is drawn.',
    acks: "Below 'all' it gives up the promise that an output is durable.",
    retries: 'A send that has used them up fails as one past deliveryTimeoutMs does, which is drawn.',
    compressionType: 'It changes only the bytes on the wire, and runs in threads, off the simulated clock.',
    partitioner: 'The rules hold wherever an output goes.',
    allowAutoCreateTopics: 'The brokers of the check create no topic unasked.',
    metadataMaxIdleMs: 'It only drops cached metadata, as the drawn leader moves do.',
  },
};
