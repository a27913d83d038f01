package example;

import example.Refusal.Kind;
import flexbus.Completeness;
import flexbus.FeedStatus;
import flexbus.Issue;
import flexbus.Mode;
import flexbus.Quality;
import flexbus.Source;
import flexbus.Verdict;
import java.io.IOException;
import java.time.Duration;
import java.time.Instant;
import java.time.LocalDate;
import java.time.ZoneOffset;
import java.util.ArrayList;
import java.util.List;
import java.util.Objects;
import java.util.Set;
import java.util.function.IntToLongFunction;
import java.util.stream.Collectors;

/** The trust rule of docs/consuming.md, for one feed: records in, answers out. It has no Kafka and no clock. */
final class Trust {
  private static final Duration STALE = Duration.ofSeconds(30);
  private static final ZoneOffset JST = ZoneOffset.ofHours(9);

  private final String feed;
  private final Set<String> allow;
  private final Latest<Issue> issues;
  private final Latest<FeedStatus> statuses;
  /** The last status whose issues have been read. */
  private FeedStatus backed;

  /** `allow` may hold damaged, simulated, capture and test_mode. */
  Trust(String feed, Set<String> allow, String registry) throws IOException {
    this.feed = feed;
    this.allow = allow;
    this.issues = new Latest<>(new Decoder<Issue>(Issue.getClassSchema(), "issue.avsc", registry), Issue::getRevision);
    this.statuses =
        new Latest<>(
            new Decoder<FeedStatus>(FeedStatus.getClassSchema(), "feed_status.avsc", registry),
            FeedStatus::getRevision);
  }

  void putIssue(String key, byte[] value) {
    if (key != null && key.startsWith(feed + "/")) {
      issues.put(key, value);
    }
  }

  void putStatus(String key, byte[] value) {
    if (feed.equals(key)) {
      statuses.put(key, value);
      backed = value == null ? null : backed;
    }
  }

  /** Follows each run of records, with the reader's position in each partition of the issues. */
  void settle(IntToLongFunction position) {
    FeedStatus latest = status();
    if (latest != null
        && latest.getIssueOffsets().stream()
            .allMatch(at -> position.applyAsLong((int) at.getPartition()) >= at.getOffset())) {
      backed = latest;
    }
  }

  FeedStatus status() {
    return statuses.get(feed);
  }

  /** What is against the feed; if nothing, against the issue; if nothing, against the order. Empty: accepted. */
  List<Refusal> check(Order order, Instant now) {
    List<Refusal> reasons = againstFeed(order.day(), now);
    if (!reasons.isEmpty()) {
      return reasons;
    }
    String key = feed + "/XTKS/" + order.code() + "/" + Objects.requireNonNullElse(order.day(), today(now));
    Issue issue = issues.get(key);
    if (issues.isUndecodable(key)) {
      return List.of(new Refusal(Kind.UNAVAILABLE, "its latest record cannot be decoded"));
    }
    if (issue == null) {
      return List.of(new Refusal(Kind.NO_SUCH_ISSUE, "no such issue"));
    }
    reasons = againstOrigin(issue.getSource(), issue.getMode());
    if (issue.getQuality() == Quality.UNKNOWN) {
      reasons.add(Refusal.unknown("quality"));
    } else if (issue.getQuality() != Quality.ok) {
      String why = issue.getDoubts().stream().map(doubt -> " " + doubt.getEvidence()).collect(Collectors.joining());
      Kind kind = issue.getQuality() == Quality.missing ? Kind.MISSING : Kind.SUSPECT;
      reasons.add(new Refusal(kind, "its data is " + issue.getQuality() + "." + why));
    }
    return reasons.isEmpty() ? Terms.against(order, issue) : reasons;
  }

  /** What would refuse every order for a day, or for today if it is null. */
  List<Refusal> againstFeed(LocalDate named, Instant now) {
    FeedStatus latest = status();
    if (latest == null) {
      return List.of(new Refusal(Kind.UNAVAILABLE, "the feed has no status that can be read"));
    }
    LocalDate day = Objects.requireNonNullElse(named, today(now));
    // An update on its way must not make a complete verdict flicker. Bad news waits for nothing.
    FeedStatus status = backed != null && stillComplete(verdict(backed, day), verdict(latest, day)) ? backed : latest;
    if (isStale(status, now)) {
      return List.of(new Refusal(Kind.STALE, "the feed's status is stale"));
    }
    List<Refusal> reasons = againstOrigin(latest.getSource(), latest.getMode());
    Verdict verdict = verdict(status, day);
    if (day.isBefore(today(now)) || day.isBefore(latest.getBusinessDay())) {
      reasons.add(new Refusal(Kind.WRONG_DAY, day + " is over, or is no business day"));
    } else if (verdict == null || verdict.getStatus() == Completeness.pending) {
      reasons.add(new Refusal(Kind.PENDING, day + " is pending"));
    } else if (verdict.getStatus() == Completeness.UNKNOWN) {
      reasons.add(Refusal.unknown("verdict"));
    } else if (verdict.getStatus() == Completeness.damaged && !allow.contains("damaged")) {
      reasons.add(new Refusal(Kind.DAMAGED, day + " is damaged"));
    } else if (status != backed) {
      reasons.add(new Refusal(Kind.PENDING, "the issues that the verdict rests on are still being read"));
    }
    return reasons;
  }

  private LocalDate today(Instant now) {
    return LocalDate.ofInstant(status().getSource() == Source.live ? now : status().getAsOf(), JST);
  }

  private List<Refusal> againstOrigin(Source source, Mode mode) {
    List<Refusal> reasons = new ArrayList<>();
    if (source == Source.UNKNOWN) {
      reasons.add(Refusal.unknown("source"));
    } else if (source != Source.live && !allow.contains(source.name())) {
      reasons.add(new Refusal(Kind.NOT_LIVE, "its source is " + source + ", which is not allowed"));
    }
    if (mode == Mode.UNKNOWN) {
      reasons.add(Refusal.unknown("mode"));
    } else if (mode != Mode.real && !allow.contains("test_mode")) {
      reasons.add(new Refusal(Kind.TEST_MODE, "the exchange flags it as a test, and test_mode is not allowed"));
    }
    return reasons;
  }

  private static boolean isStale(FeedStatus status, Instant now) {
    Instant moment = status.getAsOf();
    // A replay runs on its own day's clock.
    if (status.getSource() == Source.simulated || status.getSource() == Source.capture) {
      if (status.getEnded()) {
        return false;
      }
      moment = Objects.requireNonNullElse(status.getPublishedAt(), moment);
    }
    return Duration.between(moment, now).abs().compareTo(STALE) > 0;
  }

  private static Verdict verdict(FeedStatus status, LocalDate day) {
    return status.getVerdicts().stream().filter(one -> one.getBusinessDay().equals(day)).findFirst().orElse(null);
  }

  private static boolean stillComplete(Verdict before, Verdict after) {
    return before != null
        && after != null
        && before.getStatus() == Completeness.complete
        && after.getStatus() == Completeness.complete
        && before.getSince().equals(after.getSince())
        && before.getBasis() == after.getBasis();
  }
}
