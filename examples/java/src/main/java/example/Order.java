package example;

import java.math.BigDecimal;
import java.time.LocalDate;

/** A new order for Tokyo. A null price makes it a market order, and a null day means today. */
record Order(
    String code,
    boolean buy,
    long quantity,
    BigDecimal price,
    boolean proprietary,
    boolean margin,
    boolean shortSale,
    LocalDate day) {

  /** A cash purchase on the firm's own account, today. */
  static Order purchase(String code, long quantity, BigDecimal price) {
    return new Order(code, true, quantity, price, true, false, false, null);
  }
}
