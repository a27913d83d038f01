package example;

import flexbus.Issue;
import flexbus.Quality;
import flexbus.TickStep;
import java.io.IOException;
import java.math.BigDecimal;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Optional;
import java.util.Properties;

/** Checks orders' prices against the day's limits and ticks. Exit 0: all accepted; 1: not; 2: no verdict. */
public final class PriceCheck {
  private PriceCheck() {}

  public static void main(String[] args) throws IOException {
    if (args.length < 4) {
      System.err.println("usage: PriceCheck HOST:PORT|FILE.properties PREFIX FEED CODE@PRICE...");
      System.exit(2);
    }
    int exit = 0;
    try (IssueMaster master = new IssueMaster(connection(args[0]), args[1], args[2])) {
      if (!master.awaitComplete(Duration.ofSeconds(Long.getLong("wait", 60)))) {
        System.err.println("the day's data is not known to be complete");
        System.exit(2);
      }
      System.err.println(master.status().getBusinessDay() + " is complete (" + master.status().getSource() + ")");
      for (int i = 3; i < args.length; i++) {
        String[] order = args[i].split("@", 2);
        Optional<String> refusal =
            master.issue("XTKS", order[0])
                .map(issue -> refusal(issue, new BigDecimal(order[1])))
                .orElse(Optional.of("no such issue"));
        System.out.println(args[i] + " " + refusal.map(why -> "refused: " + why).orElse("accepted"));
        exit = refusal.isPresent() ? 1 : exit;
      }
    }
    System.exit(exit);
  }

  /** Why an order at this price must not be sent. Use compareTo: equals would tell 2850.5 from 2850.5000. */
  static Optional<String> refusal(Issue issue, BigDecimal price) {
    if (issue.getQuality() != Quality.ok) {
      String why = issue.getDoubts().stream().map(doubt -> ". " + doubt.getEvidence()).findFirst().orElse("");
      return Optional.of("its data is " + issue.getQuality() + why);
    }
    if (issue.getUpperLimit() == null || issue.getLowerLimit() == null) {
      return Optional.of("its limits are not known");
    }
    if (price.compareTo(issue.getUpperLimit()) > 0) {
      return Optional.of("above the upper limit " + plain(issue.getUpperLimit()));
    }
    if (price.compareTo(issue.getLowerLimit()) < 0) {
      return Optional.of("below the lower limit " + plain(issue.getLowerLimit()));
    }
    if (issue.getTickLadder() != null) {
      for (TickStep step : issue.getTickLadder()) {
        if (step.getUpTo() == null || price.compareTo(step.getUpTo()) <= 0) {
          boolean onTick = price.remainder(step.getTick()).signum() == 0;
          return onTick ? Optional.empty() : Optional.of("not on the tick of " + plain(step.getTick()));
        }
      }
    }
    return Optional.of("its ticks are not known");
  }

  private static String plain(BigDecimal price) {
    return price.stripTrailingZeros().toPlainString();
  }

  private static Properties connection(String where) throws IOException {
    Properties properties = new Properties();
    properties.setProperty("allow.auto.create.topics", "false");
    if (where.endsWith(".properties")) {
      try (var file = Files.newBufferedReader(Path.of(where))) {
        properties.load(file);
      }
    } else {
      properties.setProperty("bootstrap.servers", where);
    }
    return properties;
  }
}
