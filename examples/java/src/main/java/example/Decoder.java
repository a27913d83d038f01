package example;

import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.FileNotFoundException;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.net.URI;
import java.nio.ByteBuffer;
import java.util.HashMap;
import java.util.Map;
import org.apache.avro.Schema;
import org.apache.avro.message.BinaryMessageDecoder;
import org.apache.avro.message.MessageDecoder;
import org.apache.avro.message.RawMessageDecoder;
import org.apache.avro.specific.SpecificData;

/** Reads either framing. With a registry, Confluent's or Apicurio's deserializer would do as well. */
final class Decoder<T> {
  private final SpecificData model;
  private final Schema schema;
  private final String registry;
  private final BinaryMessageDecoder<T> singleObject;
  private final Map<Integer, MessageDecoder<T>> byId = new HashMap<>();

  /** Knows the schema of its class, and each format's that is among the resources as `file`. */
  Decoder(Schema schema, String file, String registry) throws IOException {
    this.model = SpecificData.getForSchema(schema);
    this.schema = schema;
    this.registry = registry;
    this.singleObject = new BinaryMessageDecoder<>(model, schema);
    for (int format = 1; ; format++) {
      try (var text = Decoder.class.getResourceAsStream("/avro/v" + format + "/" + file)) {
        if (text == null) {
          break;
        }
        singleObject.addSchema(new Schema.Parser().parse(text));
      }
    }
  }

  T decode(byte[] value) throws IOException {
    if (value[0] != 0) {
      return singleObject.decode(value);
    }
    ByteBuffer bytes = ByteBuffer.wrap(value, 1, value.length - 1);
    int id = bytes.getInt();
    if (!byId.containsKey(id)) {
      byId.put(id, new RawMessageDecoder<>(model, fetch(id), schema));
    }
    return byId.get(id).decode(bytes);
  }

  /** Trouble with the registry is unchecked, to tell it from a record that is at fault itself. */
  private Schema fetch(int id) throws FileNotFoundException {
    try {
      if (registry == null) {
        throw new IOException("the topic has a registry's framing: set schema.registry.url");
      }
      var answer = new ObjectMapper().readTree(URI.create(registry + "/schemas/ids/" + id).toURL());
      return new Schema.Parser().parse(answer.get("schema").asText());
    } catch (FileNotFoundException noSuchSchema) {
      throw noSuchSchema;
    } catch (IOException fault) {
      throw new UncheckedIOException(fault);
    }
  }
}
