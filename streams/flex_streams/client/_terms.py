"""What an issue's record says against an order: its limits, its ticks, its unit and its bans."""

from collections.abc import Iterator
from decimal import Context, Decimal

from flex_schemas.records import BanAccount, BanSide, Issue, OrderBan, price_text
from flex_streams.client._order import MOST_DIGITS, Account, Order, Refusal, RefusalKind, Side

#: The caller's own decimal context may be too narrow to divide in.
_remainder = Context(prec=2 * MOST_DIGITS).remainder
#: Fields that bear on every order, and have no UNKNOWN of their own in the record.
_FLAGS = ("all_orders_banned", "price_kind")
_SPARED_BY = {Side.BUY: BanSide.SELL, Side.SELL: BanSide.BUY}


def unknown(name: str) -> Refusal:
    return Refusal(RefusalKind.UNKNOWN_VALUE, f"its {name} is not known")


def against_order(issue: Issue, order: Order) -> Iterator[Refusal]:
    if issue.unknown_values:
        yield from (unknown(name) for name in _FLAGS if name in issue.unknown_values)
    if order.price is not None:
        yield from _against_price(issue, order.price)
    if not issue.trading_unit:
        yield unknown("trading_unit")
    elif order.quantity <= 0 or _remainder(order.quantity, issue.trading_unit):
        yield Refusal(RefusalKind.OFF_UNIT, f"not a positive multiple of the unit of {issue.trading_unit}")
    yield from _bans(issue, order)


def _against_price(issue: Issue, price: Decimal) -> Iterator[Refusal]:
    if issue.upper_limit is None or issue.lower_limit is None:
        yield unknown("upper_limit or lower_limit")
    elif price > issue.upper_limit:
        yield Refusal(RefusalKind.ABOVE_LIMIT, f"above the upper limit {price_text(issue.upper_limit)}")
    elif price < issue.lower_limit:
        yield Refusal(RefusalKind.BELOW_LIMIT, f"below the lower limit {price_text(issue.lower_limit)}")
    if not (tick := _tick_at(issue, price)):
        yield unknown("tick_ladder")
    elif _remainder(price, tick):
        yield Refusal(RefusalKind.OFF_TICK, f"not on the tick of {price_text(tick)}")


def _tick_at(issue: Issue, price: Decimal) -> Decimal | None:
    for step in issue.tick_ladder or ():
        if step.up_to is None or price <= step.up_to:
            return step.tick
    return None


def _bans(issue: Issue, order: Order) -> Iterator[Refusal]:
    if issue.all_orders_banned:
        yield Refusal(RefusalKind.ALL_ORDERS_BANNED, "all orders are banned")
    kind = RefusalKind.NEW_ORDERS_BANNED
    if issue.order_ban is OrderBan.MARKET:
        kind = RefusalKind.MARKET_ORDERS_BANNED
    yield from _ban(issue, order, kind, ("order_ban", "order_ban_side", "order_ban_account"))
    if order.margin:
        yield from _ban(
            issue, order, RefusalKind.MARGIN_ORDERS_BANNED, ("margin_ban_side", "margin_ban_account")
        )
    if order.short_sale:
        yield from _ban(issue, order, RefusalKind.SHORT_SALES_BANNED, ("short_sale_ban_account",))


def _ban(issue: Issue, order: Order, kind: RefusalKind, fields: tuple[str, ...]) -> Iterator[Refusal]:
    """A ban is in force if any of its fields is set, and covers every order that none of them spares."""
    stated = {name: value for name in fields if (value := getattr(issue, name)) not in (None, "none")}
    if not stated:
        return
    if odd := [name for name, value in stated.items() if value == "UNKNOWN"]:
        yield from map(unknown, odd)
    elif not any(_spares(value, order) for value in stated.values()):
        terms = ", ".join(f"{name} is {value}" for name, value in stated.items())
        yield Refusal(kind, f"{kind.removesuffix('_banned').replace('_', ' ')} are banned: {terms}")


def _spares(term: OrderBan | BanSide | BanAccount, order: Order) -> bool:
    return (
        term is _SPARED_BY[order.side]
        or (term is BanAccount.PROPRIETARY and order.account is Account.BROKERAGE)
        or (term is OrderBan.MARKET and order.price is not None)
    )
