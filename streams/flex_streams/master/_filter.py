"""Chooses issues by code, name, market and flag."""

from collections.abc import Callable, Iterable
from difflib import get_close_matches

from flex_schemas.errors import FlexError
from flex_schemas.records import Classification, ExRight, Issue, LimitKind, MarginType, Quality
from flex_schemas.text import fold
from flex_streams._lookup import exchange_named, feed_code, squeezed


def _banned(issue: Issue) -> bool:
    bans = (issue.order_ban, issue.margin_ban_side, issue.short_sale_ban_account)
    return bool(issue.all_orders_banned) or any(ban not in (None, "none") for ban in bans)


#: What can be asked of an issue, by name.
FLAGS: dict[str, Callable[[Issue], object]] = {
    "ok": lambda issue: issue.quality is Quality.OK,
    "suspect": lambda issue: issue.quality is Quality.SUSPECT,
    "missing": lambda issue: issue.quality is Quality.MISSING,
    "loaded": lambda issue: issue.operator,
    "widened": lambda issue: issue.limit_kind is LimitKind.WIDENED,
    "new_listing": lambda issue: issue.limit_kind is LimitKind.NEW_LISTING,
    "newly_listed": lambda issue: issue.newly_listed,
    "when_issued": lambda issue: issue.when_issued,
    "ex_rights": lambda issue: issue.ex_rights,
    "ex_dividend": lambda issue: ExRight.DIVIDEND in (issue.ex_rights or ()),
    "under_supervision": lambda issue: issue.under_supervision,
    "to_be_delisted": lambda issue: issue.to_be_delisted,
    "on_alert": lambda issue: issue.on_alert,
    "short_sale_restricted": lambda issue: issue.short_sale_restricted,
    "order_ban": _banned,
    "loan_issue": lambda issue: issue.margin_type is MarginType.LOAN_ISSUE,
    "margin_issue": lambda issue: issue.margin_type is MarginType.MARGIN_ISSUE,
}


def _one_of(typed: str, known: list[str], what: str) -> str:
    name = fold(typed).strip().replace("-", "_").replace(" ", "_")
    if name not in known:
        near = "".join(f" Did you mean {one}?" for one in get_close_matches(name, known, 1))
        raise FlexError(f"{typed!r} is not a {what}.{near} They are: {', '.join(known)}")
    return name


class IssueFilter:
    """True of an issue with any of the codes, exchanges and markets, all the flags, and `name` in its name.

    A code may be an ISIN. A market includes its foreign issues. Raises FlexError for an unknown word.
    """

    def __init__(
        self,
        *,
        codes: Iterable[str] = (),
        name: str = "",
        exchanges: Iterable[str] = (),
        markets: Iterable[str] = (),
        flags: Iterable[str] = (),
    ) -> None:
        known = [market.value for market in Classification if market is not Classification.UNKNOWN]
        self.codes = {feed_code(code) for code in codes}
        self._name = squeezed(name)
        self._exchanges = {exchange_named(exchange) for exchange in exchanges}
        self._markets = {_one_of(one, known, "market") + end for one in markets for end in ("", "_foreign")}
        self._flags = [FLAGS[_one_of(flag, list(FLAGS), "flag")] for flag in flags]

    def __call__(self, issue: Issue) -> bool:
        return (
            (not self.codes or issue.code in self.codes or issue.isin in self.codes)
            and (not self._exchanges or issue.exchange in self._exchanges)
            and (not self._markets or issue.classification in self._markets)
            and (not self._name or self._name in squeezed(issue.name or ""))
            and all(flag(issue) for flag in self._flags)
        )
