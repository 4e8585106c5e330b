import java.time.Duration;
import java.util.*;
import org.apache.kafka.clients.consumer.*;
import org.apache.kafka.clients.producer.*;
import org.apache.kafka.common.serialization.*;

/** Writes batches in every codec and in transactions, and then keeps two members in a group for each assignor. */
public class Traffic {
  public static void main(String[] args) throws Exception {
    for (String codec : List.of("none", "gzip", "snappy", "lz4", "zstd")) {
      try (var producer = producer(args[0], Map.of("compression.type", codec))) {
        write(producer, "java-" + codec, 6, 2);
        // Several blocks, in every codec that has them.
        if (!codec.equals("none")) write(producer, "java-" + codec, 14, 900);
      }
    }

    try (var producer = producer(args[0], Map.of("transactional.id", "java"))) {
      producer.initTransactions();

      for (int round = 0; round < 3; round++) {
        producer.beginTransaction();
        write(producer, "transactions", 2, 1);
        if (round == 1) producer.abortTransaction();
        else producer.commitTransaction();
      }
    }

    for (String assignor : List.of("Range", "Sticky", "CooperativeSticky")) {
      // The second member makes the first join again, with what it owned.
      join(args[0], assignor);
      join(args[0], assignor);
    }

    System.out.println("ready");
    System.in.read();
    System.exit(0);
  }

  private static KafkaProducer<String, String> producer(String servers, Map<String, Object> more) {
    var config = new HashMap<>(more);
    config.putAll(Map.of("bootstrap.servers", servers, "linger.ms", 10_000, "batch.size", 1 << 19));
    return new KafkaProducer<>(config, new StringSerializer(), new StringSerializer());
  }

  private static void write(KafkaProducer<String, String> producer, String topic, int count, int repeats) {
    for (int index = 0; index < count; index++) {
      String value = index == 1 ? null : ("{\"order\":" + index + "}").repeat(repeats);
      var record = new ProducerRecord<>(topic, 0, index % 3 == 0 ? null : "key-" + index, value);

      if (index % 2 == 0) record.headers().add("trace", ("t" + index).getBytes()).add("empty", null);
      producer.send(record);
    }

    producer.flush();
  }

  private static void join(String servers, String assignor) throws InterruptedException {
    Map<String, Object> config =
        Map.of(
            "bootstrap.servers", servers,
            "group.id", "java-" + assignor,
            "client.rack", "rack-a",
            "heartbeat.interval.ms", 100,
            "partition.assignment.strategy", "org.apache.kafka.clients.consumer." + assignor + "Assignor");

    var consumer = new KafkaConsumer<>(config, new StringDeserializer(), new StringDeserializer());
    consumer.subscribe(List.of("wide", "transactions"));
    while (consumer.assignment().isEmpty()) consumer.poll(Duration.ofMillis(50));

    new Thread(() -> { while (true) consumer.poll(Duration.ofMillis(200)); }).start();
  }
}
