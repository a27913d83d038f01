package example;

import example.Refusal.Kind;
import flexbus.BanAccount;
import flexbus.BanSide;
import flexbus.Issue;
import flexbus.OrderBan;
import flexbus.TickStep;
import java.math.BigDecimal;
import java.util.ArrayList;
import java.util.List;
import java.util.Objects;
import java.util.stream.Stream;

/** What an issue's record says against an order: its limits, its ticks, its unit and its bans. */
final class Terms {
  /** Fields that bear on every order, and have no UNKNOWN of their own in the record. */
  private static final List<String> FLAGS = List.of("all_orders_banned", "price_kind");

  private final Order order;
  private final Issue issue;
  private final List<Refusal> reasons = new ArrayList<>();

  private Terms(Order order, Issue issue) {
    this.order = order;
    this.issue = issue;
  }

  static List<Refusal> against(Order order, Issue issue) {
    Terms terms = new Terms(order, issue);
    terms.checkFlags();
    if (order.price() != null) {
      terms.checkPrice(order.price());
    }
    terms.checkUnit();
    terms.checkBans();
    return terms.reasons;
  }

  /** Avro's strings are Utf8 objects, which equal no String. */
  private void checkFlags() {
    List<String> odd = issue.getUnknownValues().keySet().stream().map(Object::toString).toList();
    FLAGS.stream().filter(odd::contains).map(Refusal::unknown).forEach(reasons::add);
  }

  /** Use compareTo: equals would tell 2850.5 from 2850.5000. */
  private void checkPrice(BigDecimal price) {
    if (issue.getUpperLimit() == null || issue.getLowerLimit() == null) {
      reasons.add(Refusal.unknown("upper_limit or lower_limit"));
    } else if (price.compareTo(issue.getUpperLimit()) > 0) {
      reasons.add(new Refusal(Kind.ABOVE_LIMIT, "above the upper limit " + plain(issue.getUpperLimit())));
    } else if (price.compareTo(issue.getLowerLimit()) < 0) {
      reasons.add(new Refusal(Kind.BELOW_LIMIT, "below the lower limit " + plain(issue.getLowerLimit())));
    }
    BigDecimal tick =
        Stream.ofNullable(issue.getTickLadder())
            .flatMap(List::stream)
            .filter(step -> step.getUpTo() == null || price.compareTo(step.getUpTo()) <= 0)
            .map(TickStep::getTick)
            .findFirst()
            .orElse(BigDecimal.ZERO);
    if (tick.signum() == 0) {
      reasons.add(Refusal.unknown("tick_ladder"));
    } else if (price.remainder(tick).signum() != 0) {
      reasons.add(new Refusal(Kind.OFF_TICK, "not on the tick of " + plain(tick)));
    }
  }

  private void checkUnit() {
    Long unit = issue.getTradingUnit();
    if (unit == null || unit == 0) {
      reasons.add(Refusal.unknown("trading_unit"));
    } else if (order.quantity() <= 0 || order.quantity() % unit != 0) {
      reasons.add(new Refusal(Kind.OFF_UNIT, "not a positive multiple of the unit of " + unit));
    }
  }

  private void checkBans() {
    if (Boolean.TRUE.equals(issue.getAllOrdersBanned())) {
      reasons.add(new Refusal(Kind.ALL_ORDERS_BANNED, "all orders are banned"));
    }
    Kind kind = issue.getOrderBan() == OrderBan.market ? Kind.MARKET_ORDERS_BANNED : Kind.NEW_ORDERS_BANNED;
    checkBan(kind, issue.getOrderBan(), issue.getOrderBanSide(), issue.getOrderBanAccount());
    if (order.margin()) {
      checkBan(Kind.MARGIN_ORDERS_BANNED, issue.getMarginBanSide(), issue.getMarginBanAccount());
    }
    if (order.shortSale()) {
      checkBan(Kind.SHORT_SALES_BANNED, issue.getShortSaleBanAccount());
    }
  }

  /** A ban is in force if any of its fields is set, and covers every order that none of them spares. */
  private void checkBan(Kind kind, Enum<?>... fields) {
    List<Enum<?>> stated = Stream.of(fields).filter(Objects::nonNull).filter(f -> !f.name().equals("none")).toList();
    if (stated.stream().anyMatch(field -> field.name().equals("UNKNOWN"))) {
      reasons.add(Refusal.unknown("ban"));
    } else if (!stated.isEmpty() && stated.stream().noneMatch(this::spares)) {
      reasons.add(new Refusal(kind, kind.toString().replace("_banned", " are banned").replace('_', ' ')));
    }
  }

  private boolean spares(Enum<?> field) {
    return field == (order.buy() ? BanSide.sell : BanSide.buy)
        || (field == BanAccount.proprietary && !order.proprietary())
        || (field == OrderBan.market && order.price() != null);
  }

  private static String plain(BigDecimal price) {
    return price.stripTrailingZeros().toPlainString();
  }
}
