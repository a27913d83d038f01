package example;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.util.HashMap;
import java.util.HashSet;
import java.util.Map;
import java.util.Set;
import java.util.function.ToLongFunction;

/** A compacted topic's records. Delivery is at least once, so of two for a key the higher revision is kept. */
final class Latest<T> {
  private final Decoder<T> decoder;
  private final ToLongFunction<T> revision;
  private final Map<String, T> records = new HashMap<>();
  private final Set<String> undecodable = new HashSet<>();

  Latest(Decoder<T> decoder, ToLongFunction<T> revision) {
    this.decoder = decoder;
    this.revision = revision;
  }

  void put(String key, byte[] value) {
    if (value == null) {
      records.remove(key);
      undecodable.remove(key);
      return;
    }
    undecodable.add(key);
    try {
      records.merge(key, decoder.decode(value), (a, b) -> revision.applyAsLong(b) >= revision.applyAsLong(a) ? b : a);
      undecodable.remove(key);
    } catch (UncheckedIOException registryFault) {
      throw registryFault;
    } catch (IOException | RuntimeException junk) {
      // The key stays undecodable until its next record.
    }
  }

  /** Null if there is none, or if the last could not be decoded: an older one must not pass for current. */
  T get(String key) {
    return isUndecodable(key) ? null : records.get(key);
  }

  boolean isUndecodable(String key) {
    return undecodable.contains(key);
  }
}
