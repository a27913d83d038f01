package example;

import flexbus.Completeness;
import flexbus.FeedStatus;
import flexbus.Issue;
import flexbus.Source;
import java.io.IOException;
import java.time.Duration;
import java.time.Instant;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Properties;
import java.util.stream.Stream;
import org.apache.kafka.clients.consumer.KafkaConsumer;
import org.apache.kafka.common.TopicPartition;
import org.apache.kafka.common.serialization.ByteArrayDeserializer;
import org.apache.kafka.common.serialization.StringDeserializer;

/** One feed's issues and its verdict, loaded from the two compacted topics. */
final class IssueMaster implements AutoCloseable {
  private static final Duration STALE = Duration.ofMinutes(1);

  private final KafkaConsumer<String, byte[]> consumer;
  private final String issuesTopic;
  private final String feedsTopic;
  private final String feed;
  private final Decoder<Issue> issueDecoder;
  private final Decoder<FeedStatus> statusDecoder;
  private final Map<String, Issue> issues = new HashMap<>();
  private FeedStatus status;

  IssueMaster(Properties properties, String prefix, String feed) throws IOException {
    String registry = properties.getProperty("schema.registry.url");
    this.consumer = new KafkaConsumer<>(properties, new StringDeserializer(), new ByteArrayDeserializer());
    this.issuesTopic = prefix + ".issues";
    this.feedsTopic = prefix + ".feeds";
    this.feed = feed;
    this.issueDecoder = new Decoder<>(Issue.getClassSchema(), "issue.avsc", registry);
    this.statusDecoder = new Decoder<>(FeedStatus.getClassSchema(), "feed_status.avsc", registry);
  }

  /** Reads until the current business day is complete and all its issues are loaded; false on timeout. */
  boolean awaitComplete(Duration timeout) throws IOException {
    Instant deadline = Instant.now().plus(timeout);
    List<TopicPartition> partitions =
        Stream.of(issuesTopic, feedsTopic)
            .flatMap(topic -> consumer.partitionsFor(topic).stream())
            .map(found -> new TopicPartition(found.topic(), found.partition()))
            .toList();
    if (partitions.isEmpty()) {
      throw new IOException("there is no topic " + issuesTopic);
    }
    consumer.assign(partitions);
    consumer.seekToBeginning(partitions);
    // An old "complete" may since have turned to "damaged", so judge nothing before the present end.
    Map<TopicPartition, Long> ends = consumer.endOffsets(partitions);
    do {
      for (var record : consumer.poll(Duration.ofMillis(200))) {
        apply(record.topic(), record.key(), record.value());
      }
      boolean atEnd = partitions.stream().allMatch(p -> consumer.position(p) >= ends.get(p));
      if (atEnd && complete() && issuesLoaded()) {
        return true;
      }
    } while (Instant.now().isBefore(deadline));
    return false;
  }

  FeedStatus status() {
    return status;
  }

  Optional<Issue> issue(String exchange, String code) {
    return Optional.ofNullable(issues.get(String.join("/", feed, exchange, code, "" + status.getBusinessDay())));
  }

  @Override
  public void close() {
    consumer.close();
  }

  /** Delivery is at least once, so of two records for a key the higher revision is kept. */
  private void apply(String topic, String key, byte[] value) throws IOException {
    if (topic.equals(feedsTopic) && feed.equals(key)) {
      FeedStatus next = value == null ? null : statusDecoder.decode(value);
      if (next == null || status == null || next.getRevision() >= status.getRevision()) {
        status = next;
      }
    } else if (topic.equals(issuesTopic) && key.startsWith(feed + "/")) {
      if (value == null) {
        issues.remove(key);
      } else {
        issues.merge(key, issueDecoder.decode(value), (a, b) -> b.getRevision() >= a.getRevision() ? b : a);
      }
    }
  }

  private boolean complete() {
    if (status == null) {
      return false;
    }
    // A replay runs on its own day's clock; a live verdict that is not being refreshed is unknown.
    boolean stale = status.getSource() == Source.live && status.getAsOf().plus(STALE).isBefore(Instant.now());
    return !stale
        && status.getVerdicts().stream()
            .anyMatch(
                v -> v.getBusinessDay().equals(status.getBusinessDay()) && v.getStatus() == Completeness.complete);
  }

  private boolean issuesLoaded() {
    return status.getIssueOffsets().stream()
        .allMatch(at -> consumer.position(new TopicPartition(issuesTopic, (int) at.getPartition())) >= at.getOffset());
  }
}
