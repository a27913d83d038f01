import java.io.File;
import java.io.PrintStream;
import java.nio.charset.StandardCharsets;
import java.time.Duration;
import java.util.Map;
import org.apache.avro.Conversions;
import org.apache.avro.Schema;
import org.apache.avro.generic.GenericData;
import org.apache.avro.message.BinaryMessageDecoder;
import org.apache.kafka.clients.consumer.KafkaConsumer;
import org.apache.kafka.clients.producer.KafkaProducer;
import org.apache.kafka.clients.producer.ProducerRecord;
import org.apache.kafka.common.TopicPartition;
import org.apache.kafka.common.serialization.ByteArrayDeserializer;
import org.apache.kafka.common.serialization.StringDeserializer;
import org.apache.kafka.common.serialization.StringSerializer;

/** ADDRESS SCRATCH_TOPIC KEY,KEY... TOPIC=SCHEMA...: produces the keys, then prints each topic's records. */
class ReadTopics {
  public static void main(String[] args) throws Exception {
    var out = new PrintStream(System.out, true, StandardCharsets.UTF_8);
    Map<String, Object> config = Map.of("bootstrap.servers", args[0], "fetch.max.wait.ms", 50);
    try (var producer = new KafkaProducer<>(config, new StringSerializer(), new StringSerializer())) {
      for (String key : args[2].split(",")) {
        producer.send(new ProducerRecord<>(args[1], key, "java")).get();
      }
    }
    var model = new GenericData();
    model.addLogicalTypeConversion(new Conversions.DecimalConversion());
    try (var consumer = new KafkaConsumer<>(config, new StringDeserializer(), new ByteArrayDeserializer())) {
      for (int i = 3; i < args.length; i++) {
        String[] pair = args[i].split("=", 2);
        var decoder = new BinaryMessageDecoder<Object>(model, new Schema.Parser().parse(new File(pair[1])));
        var partitions =
            consumer.partitionsFor(pair[0]).stream().map(p -> new TopicPartition(pair[0], p.partition())).toList();
        consumer.assign(partitions);
        consumer.seekToBeginning(partitions);
        var ends = consumer.endOffsets(partitions);
        while (partitions.stream().anyMatch(p -> consumer.position(p) < ends.get(p))) {
          for (var record : consumer.poll(Duration.ofMillis(100))) {
            out.println(pair[0] + " " + decoder.decode(record.value()));
          }
        }
      }
    }
  }
}
