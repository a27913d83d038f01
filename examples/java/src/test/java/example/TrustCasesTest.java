package example;

import static org.junit.jupiter.api.Assertions.assertEquals;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.fasterxml.jackson.databind.node.ObjectNode;
import flexbus.FeedStatus;
import flexbus.Issue;
import java.io.ByteArrayOutputStream;
import java.io.File;
import java.io.IOException;
import java.math.BigDecimal;
import java.nio.ByteBuffer;
import java.time.LocalDate;
import java.time.OffsetDateTime;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.stream.Stream;
import java.util.stream.StreamSupport;
import org.apache.avro.Schema;
import org.apache.avro.generic.GenericData;
import org.apache.avro.message.BinaryMessageEncoder;
import org.junit.jupiter.api.DynamicTest;
import org.junit.jupiter.api.TestFactory;

/** Puts each case of docs/trust-cases.json to the rule, with its records encoded as they are on the topics. */
class TrustCasesTest {
  private JsonNode defaults;

  @TestFactory
  Stream<DynamicTest> everyCase() throws IOException {
    JsonNode file = new ObjectMapper().readTree(new File(System.getProperty("cases", "../../docs/trust-cases.json")));
    defaults = file.get("defaults");
    return items(file.get("cases"))
        .map(
            one -> {
              String name = one.get("name").asText();
              return DynamicTest.dynamicTest(name, () -> assertEquals(texts(one.get("reasons")), answer(one), name));
            });
  }

  private List<String> answer(JsonNode one) throws IOException {
    JsonNode order = filled("order", one.path("order"));
    Trust trust = new Trust("prod", Set.copyOf(texts(order.get("allow"))), null);
    long[] issuesRead = {0};
    for (JsonNode entry : one.get("records")) {
      String topic = entry.fieldNames().next();
      JsonNode fields = filled(topic, entry.get(topic));
      if (topic.equals("feeds")) {
        trust.putStatus(fields.get("feed").asText(), value(FeedStatus.getClassSchema(), entry.get(topic), fields));
      } else {
        var key = Stream.of("feed", "exchange", "code", "business_day").map(name -> fields.get(name).asText());
        trust.putIssue(String.join("/", key.toList()), value(Issue.getClassSchema(), entry.get(topic), fields));
        issuesRead[0]++;
      }
      trust.settle(partition -> partition == 0 ? issuesRead[0] : 0);
    }
    var now = OffsetDateTime.parse(one.path("now").asText(defaults.get("now").asText())).toInstant();
    return trust.check(order(order), now).stream().map(reason -> reason.kind().toString()).toList();
  }

  private JsonNode filled(String name, JsonNode given) {
    ObjectNode all = defaults.get(name).deepCopy();
    return given instanceof ObjectNode fields ? all.setAll(fields) : all;
  }

  private static Order order(JsonNode order) {
    return new Order(
        order.get("code").asText(),
        order.get("side").asText().equals("buy"),
        order.get("quantity").asLong(),
        order.get("price").isNull() ? null : new BigDecimal(order.get("price").asText()),
        order.get("account").asText().equals("proprietary"),
        order.get("margin").asBoolean(),
        order.get("short_sale").asBoolean(),
        order.get("day").isNull() ? null : LocalDate.parse(order.get("day").asText()));
  }

  private static byte[] value(Schema schema, JsonNode given, JsonNode fields) throws IOException {
    if (!given.isObject()) {
      return given.isNull() ? null : given.asText().getBytes();
    }
    var bytes = new ByteArrayOutputStream();
    new BinaryMessageEncoder<>(new GenericData(), schema).encode(datum(schema, fields), bytes);
    return bytes.toByteArray();
  }

  private static Object datum(Schema schema, JsonNode json) {
    if (schema.isNullable() && (json.isNull() || json.isMissingNode())) {
      return null;
    }
    return switch (schema.getType()) {
      case UNION -> datum(schema.getTypes().stream().filter(type -> !type.isNullable()).findFirst().get(), json);
      case RECORD -> {
        var record = new GenericData.Record(schema);
        schema.getFields().forEach(f -> record.put(f.pos(), datum(f.schema(), json.path(f.name()))));
        yield record;
      }
      case MAP -> {
        Map<String, Object> map = new HashMap<>();
        json.properties().forEach(f -> map.put(f.getKey(), datum(schema.getValueType(), f.getValue())));
        yield map;
      }
      case ARRAY -> items(json).map(item -> datum(schema.getElementType(), item)).toList();
      case ENUM -> new GenericData.EnumSymbol(schema, json.asText());
      case BYTES -> ByteBuffer.wrap(new BigDecimal(json.asText()).setScale(4).unscaledValue().toByteArray());
      case INT -> (int) LocalDate.parse(json.asText()).toEpochDay();
      case LONG -> json.isTextual() ? OffsetDateTime.parse(json.asText()).toEpochSecond() * 1_000_000 : json.asLong();
      case BOOLEAN -> json.asBoolean();
      default -> json.asText();
    };
  }

  private static Stream<JsonNode> items(JsonNode array) {
    return StreamSupport.stream(array.spliterator(), false);
  }

  private static List<String> texts(JsonNode array) {
    return items(array).map(JsonNode::asText).toList();
  }
}
