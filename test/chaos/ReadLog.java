import java.io.PrintWriter;
import java.nio.ByteBuffer;
import java.nio.charset.StandardCharsets;
import java.nio.file.*;
import java.time.Duration;
import java.util.*;
import java.util.function.Consumer;
import org.apache.kafka.clients.consumer.*;
import org.apache.kafka.common.TopicPartition;
import org.apache.kafka.common.serialization.ByteArrayDeserializer;

/**
 * Takes SERVERS DIRECTORY TOPIC..., and writes down what the Java consumer finds. Each line of TOPIC.records is
 * "ID KEY PARTITION OFFSET TIME IS_ABORTED", and each of TOPIC.commits "GROUP PARTITION OFFSET TIME".
 */
public class ReadLog {
  private static final long PATIENCE_MS = 120_000;

  private static KafkaConsumer<byte[], byte[]> committed;
  private static KafkaConsumer<byte[], byte[]> uncommitted;

  public static void main(String[] args) throws Exception {
    committed = consumer(args[0], "read_committed");
    uncommitted = consumer(args[0], "read_uncommitted");

    var commits = new HashMap<String, PrintWriter>();

    for (String topic : Arrays.copyOfRange(args, 2, args.length)) {
      commits.put(topic, writer(Path.of(args[1], topic + ".commits")));

      try (var out = writer(Path.of(args[1], topic + ".records"))) {
        for (var partition : partitionsOf(topic)) copyRecords(partition, out);
        if (out.checkError()) throw new IllegalStateException("Could not write the records of " + topic);
      }
    }

    for (var partition : partitionsOf("__consumer_offsets")) {
      read(committed, partition, settledEnd(partition), record -> copyCommit(record, commits));
    }

    for (var out : commits.values()) {
      if (out.checkError()) throw new IllegalStateException("Could not write the commits");
    }
    System.exit(0);
  }

  private static void copyRecords(TopicPartition partition, PrintWriter out) throws Exception {
    long end = settledEnd(partition);
    var visible = new BitSet();

    read(committed, partition, end, record -> visible.set(Math.toIntExact(record.offset())));

    read(uncommitted, partition, end, record -> {
      String id = text(record.value()).split(" ")[0];
      boolean isAborted = !visible.get(Math.toIntExact(record.offset()));

      out.print(line(id, text(record.key()), record.partition(), record.offset(), record.timestamp(), isAborted));
    });
  }

  /** Keys of versions 0 and 1 are commits. Each version of their values starts with the offset. */
  private static void copyCommit(ConsumerRecord<byte[], byte[]> record, Map<String, PrintWriter> commits) {
    var key = ByteBuffer.wrap(record.key());
    if (key.getShort() > 1 || record.value() == null) return;

    String group = nextString(key);
    String topic = nextString(key);
    commits.get(topic).print(line(group, key.getInt(), ByteBuffer.wrap(record.value()).getLong(2), record.timestamp()));
  }

  /** The end of a partition, once no transaction is open in it. */
  private static long settledEnd(TopicPartition partition) throws InterruptedException {
    for (long deadline = System.currentTimeMillis() + PATIENCE_MS; System.currentTimeMillis() < deadline; ) {
      long end = uncommitted.endOffsets(List.of(partition)).get(partition);
      if (committed.endOffsets(List.of(partition)).get(partition) >= end) return end;
      Thread.sleep(200);
    }

    throw new IllegalStateException("A transaction hangs in " + partition);
  }

  private static void read(
      KafkaConsumer<byte[], byte[]> consumer,
      TopicPartition partition,
      long end,
      Consumer<ConsumerRecord<byte[], byte[]>> take) {
    long deadline = System.currentTimeMillis() + PATIENCE_MS;

    consumer.assign(List.of(partition));
    consumer.seekToBeginning(List.of(partition));

    while (consumer.position(partition) < end) {
      var records = consumer.poll(Duration.ofMillis(50));
      for (var record : records) if (record.offset() < end) take.accept(record);

      if (!records.isEmpty()) deadline = System.currentTimeMillis() + PATIENCE_MS;
      if (System.currentTimeMillis() > deadline) throw new IllegalStateException("Cannot read " + partition);
    }
  }

  private static List<TopicPartition> partitionsOf(String topic) {
    return committed.partitionsFor(topic).stream().map(info -> new TopicPartition(topic, info.partition())).toList();
  }

  private static KafkaConsumer<byte[], byte[]> consumer(String servers, String isolationLevel) {
    Map<String, Object> properties = Map.of(
        "bootstrap.servers", servers,
        "isolation.level", isolationLevel,
        "fetch.max.wait.ms", 10,
        "enable.metrics.push", false);

    return new KafkaConsumer<>(properties, new ByteArrayDeserializer(), new ByteArrayDeserializer());
  }

  private static PrintWriter writer(Path path) throws Exception {
    return new PrintWriter(Files.newBufferedWriter(path));
  }

  private static String line(Object... fields) {
    var line = new StringJoiner(" ", "", "\n");
    for (Object field : fields) line.add(String.valueOf(field));
    return line.toString();
  }

  private static String nextString(ByteBuffer buffer) {
    byte[] bytes = new byte[buffer.getShort()];
    buffer.get(bytes);
    return text(bytes);
  }

  private static String text(byte[] bytes) {
    return new String(bytes, StandardCharsets.UTF_8);
  }
}
