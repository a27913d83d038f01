"""Whether what a message says can be right."""

from functools import lru_cache
from typing import NamedTuple, cast

from flex_schemas import codes, wire
from flex_schemas.records import BasePrice, IssueInformation, LimitKind
from flex_streams.rules._tags import BODIES_KEPT, BP, II, read
from flex_streams.rules._time import Terms
from flex_streams.rules.evidence.facts import IssueState
from flex_streams.rules.trust.prices import has_verified_rules, is_bond, judge_price

_isin_problem = lru_cache(maxsize=1 << 14)(codes.isin_problem)


class Flaw(NamedTuple):
    """It is `certain` unless it rests on a rule that we could not verify."""

    text: str
    certain: bool


@lru_cache(maxsize=BODIES_KEPT)
def meaning_of_code(code: str) -> codes.ListedCode | str:
    """What an issue code says, or why it is invalid."""
    try:
        return codes.describe_listed(code)
    except codes.InvalidCode as error:
        return str(error).rstrip(".")


def identifier_flaw(body: IssueInformation) -> Flaw | None:
    if body.isin and (why := _isin_problem(body.isin)):
        return Flaw(f"ISIN {body.isin} is invalid: {why.rstrip('.')}", True)
    if isinstance(meaning := meaning_of_code(body.code), str):
        return Flaw(f"its code is invalid: {meaning}", not is_bond(body))
    return None


def price_flaw(body: BasePrice, issue: IssueState, terms: Terms) -> tuple[LimitKind, Flaw | None]:
    """A coming delisting, which only II tells of, allows a lower limit of 1 yen."""
    layout = terms.profile.layout
    may_be_delisting = body.lower_limit == 1 and (
        II.id not in issue.facts
        or cast(IssueInformation, read(issue.facts[II.id].frame, layout)).to_be_delisted is not False
    )
    kind, problem, certain = judge_price(
        body, may_be_delisting, terms.ladder(body.tick_table, body.business_day)
    )
    return kind, Flaw(problem, certain) if problem else None


def is_ordinary(issue: IssueState, layout: wire.LayoutChoice) -> bool:
    """Whether it is a Tokyo company, the one kind of issue that we know always to have II and BP."""
    fact = issue.facts.get(II.id) or issue.facts.get(BP.id)
    return fact is not None and has_verified_rules(read(fact.frame, layout))
