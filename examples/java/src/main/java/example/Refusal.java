package example;

import java.util.Locale;

/** One reason not to send an order. The kinds are those of docs/consuming.md. */
record Refusal(Kind kind, String message) {
  enum Kind {
    UNAVAILABLE, STALE, NOT_LIVE, TEST_MODE, WRONG_DAY, PENDING, DAMAGED,
    NO_SUCH_ISSUE, SUSPECT, MISSING, UNKNOWN_VALUE,
    ABOVE_LIMIT, BELOW_LIMIT, OFF_TICK, OFF_UNIT,
    ALL_ORDERS_BANNED, NEW_ORDERS_BANNED, MARKET_ORDERS_BANNED, MARGIN_ORDERS_BANNED, SHORT_SALES_BANNED;

    @Override
    public String toString() {
      return name().toLowerCase(Locale.ROOT);
    }
  }

  static Refusal unknown(String name) {
    return new Refusal(Kind.UNKNOWN_VALUE, "its " + name + " is not known");
  }
}
