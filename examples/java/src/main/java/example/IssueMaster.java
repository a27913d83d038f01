package example;

import flexbus.FeedStatus;
import java.io.IOException;
import java.time.Duration;
import java.time.Instant;
import java.util.List;
import java.util.Map;
import java.util.Properties;
import java.util.Set;
import java.util.stream.Stream;
import org.apache.kafka.clients.consumer.KafkaConsumer;
import org.apache.kafka.common.TopicPartition;
import org.apache.kafka.common.serialization.ByteArrayDeserializer;
import org.apache.kafka.common.serialization.StringDeserializer;

/** Feeds the two compacted topics to the trust rule. A program that stays up goes on calling `poll`. */
final class IssueMaster implements AutoCloseable {
  private final KafkaConsumer<String, byte[]> consumer;
  private final String issuesTopic;
  private final Trust trust;
  private final Map<TopicPartition, Long> endsAtStart;

  IssueMaster(Properties given, String prefix, String feed, Set<String> allow) throws IOException {
    Properties properties = new Properties();
    properties.putAll(given);
    properties.setProperty("allow.auto.create.topics", "false");
    properties.setProperty("isolation.level", "read_committed");
    properties.setProperty("auto.offset.reset", "earliest");
    this.trust = new Trust(feed, allow, properties.getProperty("schema.registry.url"));
    this.consumer = new KafkaConsumer<>(properties, new StringDeserializer(), new ByteArrayDeserializer());
    this.issuesTopic = prefix + ".issues";
    List<TopicPartition> partitions =
        Stream.of(issuesTopic, prefix + ".feeds")
            .flatMap(topic -> consumer.partitionsFor(topic).stream())
            .map(found -> new TopicPartition(found.topic(), found.partition()))
            .toList();
    if (partitions.isEmpty()) {
      consumer.close();
      throw new IOException("there is no topic " + issuesTopic);
    }
    consumer.assign(partitions);
    consumer.seekToBeginning(partitions);
    this.endsAtStart = consumer.endOffsets(partitions);
  }

  void poll(Duration timeout) {
    for (var record : consumer.poll(timeout)) {
      if (record.topic().equals(issuesTopic)) {
        trust.putIssue(record.key(), record.value());
      } else {
        trust.putStatus(record.key(), record.value());
      }
    }
    trust.settle(
        partition -> {
          TopicPartition place = new TopicPartition(issuesTopic, partition);
          return endsAtStart.containsKey(place) ? consumer.position(place) : 0;
        });
  }

  /** Reads until nothing is against the feed today, or the time is up. Gives what is still against it. */
  List<Refusal> awaitTrust(Duration timeout) {
    Instant deadline = Instant.now().plus(timeout);
    List<Refusal> reasons;
    do {
      poll(Duration.ofMillis(200));
      reasons = loaded() ? trust.againstFeed(null, Instant.now()) : loading();
    } while (!reasons.isEmpty() && Instant.now().isBefore(deadline));
    return reasons;
  }

  /** Empty if the order is accepted. */
  List<Refusal> check(Order order) {
    return loaded() ? trust.check(order, Instant.now()) : loading();
  }

  FeedStatus status() {
    return trust.status();
  }

  @Override
  public void close() {
    consumer.close();
  }

  /** An old "complete" may since have turned to "damaged", so nothing is judged before the topics' ends. */
  private boolean loaded() {
    return endsAtStart.entrySet().stream().allMatch(end -> consumer.position(end.getKey()) >= end.getValue());
  }

  private static List<Refusal> loading() {
    return List.of(new Refusal(Refusal.Kind.UNAVAILABLE, "the topics are still being read"));
  }
}
