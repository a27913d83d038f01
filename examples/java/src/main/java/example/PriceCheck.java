package example;

import java.io.IOException;
import java.math.BigDecimal;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.Properties;
import java.util.Set;
import java.util.stream.Collectors;

/** Checks purchases. Exit 0: all are accepted; 1: not all; 2: the feed cannot be trusted. */
public final class PriceCheck {
  private static final String USAGE =
      "usage: java [-Dquantity=100] [-Dallow=simulated,...] [-Dwait=60] example.PriceCheck"
          + " HOST:PORT|FILE.properties PREFIX FEED CODE@PRICE...";

  private PriceCheck() {}

  public static void main(String[] args) throws IOException {
    List<String> orders = List.of(args).subList(Math.min(3, args.length), args.length);
    if (orders.isEmpty() || !orders.stream().allMatch(order -> order.matches("\\w+@\\d+(\\.\\d+)?"))) {
      System.err.println(USAGE);
      System.exit(2);
    }
    Set<String> allow = Set.copyOf(List.of(System.getProperty("allow", "").split(",")));
    int exit = 0;
    try (IssueMaster master = new IssueMaster(connection(args[0]), args[1], args[2], allow)) {
      List<Refusal> distrust = master.awaitTrust(Duration.ofSeconds(Long.getLong("wait", 60)));
      if (!distrust.isEmpty()) {
        System.err.println("the feed cannot be trusted: " + words(distrust));
        System.exit(2);
      }
      for (String order : orders) {
        String[] parts = order.split("@");
        List<Refusal> reasons =
            master.check(Order.purchase(parts[0], Long.getLong("quantity", 100), new BigDecimal(parts[1])));
        System.out.println(order + (reasons.isEmpty() ? " accepted" : " refused: " + words(reasons)));
        exit = reasons.isEmpty() ? exit : 1;
      }
    }
    System.exit(exit);
  }

  private static String words(List<Refusal> reasons) {
    return reasons.stream().map(Refusal::message).collect(Collectors.joining("; "));
  }

  private static Properties connection(String where) throws IOException {
    Properties properties = new Properties();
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
