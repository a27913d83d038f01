package example;

import static org.junit.jupiter.api.Assertions.assertEquals;

import java.math.BigDecimal;
import java.net.URI;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpResponse;
import java.time.Duration;
import java.util.List;
import java.util.Objects;
import java.util.Optional;
import java.util.Properties;
import java.util.Set;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.condition.EnabledIfEnvironmentVariable;

/**
 * Drives the exchange of `flexbus up --exchange`. A call returns once its effect is on Kafka, so each check reads the
 * topics to their ends once, and nothing sleeps or tries again.
 */
@EnabledIfEnvironmentVariable(named = "FLEXBUS_CONTROL_URL", matches = ".+")
class ExchangeTest {
  private final HttpClient http = HttpClient.newHttpClient();

  @BeforeEach
  void reset() throws Exception {
    call("reset", "{}");
  }

  @Test
  void aNewPriceMovesTheLimits() throws Exception {
    assertEquals(Optional.of("above the upper limit 3351"), refusal("3400"));
    call("price", "{\"code\": \"7203\", \"price\": 2900}");
    assertEquals(Optional.empty(), refusal("3400"));
  }

  @Test
  void aLineThatIsDownIsReportedAndLosesNothing() throws Exception {
    call("start-fault", "{\"kind\": \"line_down\", \"line\": \"A\"}");
    call("advance", "{\"seconds\": 300}");
    call("price", "{\"code\": \"7203\", \"price\": 2000}");
    assertEquals(Optional.of("above the upper limit 2500"), refusal("2501"));
    try (IssueMaster master = master()) {
      List<String> down =
          master.status().getGroups().stream()
              .flatMap(group -> group.getLines().stream())
              .filter(line -> !line.getUp())
              .map(line -> line.getLine().toString().split(":")[0])
              .toList();
      assertEquals(List.of("239.255.10.1", "239.255.10.2", "239.255.10.3"), down);
    }
  }

  private void call(String verb, String keys) throws Exception {
    HttpRequest request =
        HttpRequest.newBuilder(URI.create(variable("FLEXBUS_CONTROL_URL") + "/" + verb))
            .header("Authorization", "Bearer " + variable("FLEXBUS_CONTROL_TOKEN"))
            .POST(HttpRequest.BodyPublishers.ofString(keys))
            .build();
    HttpResponse<String> response = http.send(request, HttpResponse.BodyHandlers.ofString());
    assertEquals(200, response.statusCode(), response.body());
  }

  private static Optional<String> refusal(String price) throws Exception {
    try (IssueMaster master = master()) {
      return master.check(Order.purchase("7203", 100, new BigDecimal(price))).stream().map(Refusal::message).findFirst();
    }
  }

  private static IssueMaster master() throws Exception {
    Properties properties = new Properties();
    properties.setProperty("bootstrap.servers", variable("FLEXBUS_BOOTSTRAP_SERVERS"));
    var variables = System.getenv();
    IssueMaster master =
        new IssueMaster(
            properties,
            variables.getOrDefault("FLEXBUS_PREFIX", "flex"),
            variables.getOrDefault("FLEXBUS_FEED", "sim"),
            Set.of("simulated"));
    assertEquals(List.of(), master.awaitTrust(Duration.ofSeconds(60)));
    return master;
  }

  private static String variable(String name) {
    return Objects.requireNonNull(System.getenv(name), "set " + name + " to what `flexbus up --exchange` printed");
  }
}
