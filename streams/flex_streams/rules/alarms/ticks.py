"""The alarm for a tick table whose number means nothing to us."""

from datetime import date
from typing import cast

from flex_schemas import market
from flex_schemas.market._ticks import LETTERED
from flex_schemas.records import AnomalyKind, BasePrice, Severity
from flex_streams.rules import _words as words
from flex_streams.rules._tags import BP, read
from flex_streams.rules.alarms.alarm import Alarm
from flex_streams.rules.alarms.ledger import about_issues
from flex_streams.rules.evidence.facts import IssueState
from flex_streams.rules.evidence.record import Message
from flex_streams.rules.trust.loads import price_of
from flex_streams.rules.trust.prices import has_verified_rules, is_bond, judge_price

_NO_TABLES = market.TickTables()


class UnknownTickTable(Alarm):
    """One a JST day. Its notes hold, for each number, the letters whose rounding all its limits fit."""

    kind, severity = AnomalyKind.UNKNOWN_TICK_TABLE, Severity.WARNING
    watches = (BasePrice,)
    #: Settings have changed since the last review.
    _retabled = False

    def on_message(self, message: Message) -> None:
        if message.issue and not message.misdated:
            self._see(message.issue.key, cast(BasePrice, message.body))

    def on_repriced(self, day: date, issue: IssueState) -> None:
        self._retabled = True
        if issue.in_force is None and (body := price_of(issue, day, self.terms.profile.layout)):
            self._see(issue.key, body)

    def review(self) -> None:
        if not self._retabled:
            return
        self._retabled = False
        facts = (one.facts for day in self.trust.day_trusts.values() for one in day.day.issues.values())
        prices = (read(tags[BP.id].frame, self.terms.profile.layout) for tags in facts if BP.id in tags)
        unknown = {f"{body.tick_table:02d}" for body in cast(list[BasePrice], prices) if self._lacks(body)}
        for number in self.notes.keys() - unknown:
            del self.notes[number]
        for anomaly in self.unresolved():
            if not unknown:
                self.ledger.resolve(anomaly.id, "The settings now name every table.")
            elif self.notes:
                self.ledger.amend(anomaly.id, message=self._text(anomaly.business_day or self.terms.today))

    def _lacks(self, body: BasePrice) -> bool:
        """Bonds have ticks of their own, and nobody needs those of a day before our earliest table."""
        number, day = body.tick_table, body.business_day
        if number is None or self.terms.ladder(number, day):
            return False
        return not is_bond(body) and bool(_NO_TABLES.in_force(day))

    def _see(self, key: str, body: BasePrice) -> None:
        if not self._lacks(body):
            return
        day, number = body.business_day, f"{body.tick_table:02d}"
        letters = self.notes.get(number, (0, 0, "".join(LETTERED) * (day >= market.TABLES_REPLACED)))[2]
        if has_verified_rules(body) and not judge_price(body, True, None).problem:
            letters = "".join(one for one in letters if not judge_price(body, True, LETTERED[one]).problem)
        self.notes[number] = (self.clock.now, 1, letters)
        if anomaly := self.ledger.get(self.ledger.id_of(self.kind, "feed", str(self.terms.today))):
            self.ledger.recur_for(anomaly, key)
            self.ledger.amend(anomaly.id, message=self._text(anomaly.business_day or day))
        else:
            self.open("feed", self.terms.today, self._text(day), business_day=day, **about_issues([key]))

    def _text(self, day: date) -> str:
        tables = [
            f"{number} (its limits fit {' or '.join(letters)})" if letters else number
            for number, (_, _, letters) in sorted(self.notes.items())
        ]
        return (
            f"Base prices for {day} name tick tables that are not known: {words.some(tables)}. The limits "
            "stand, but those issues have no tick_ladder, so check_order refuses their limit orders. Look up "
            "each number in the exchange's notice, add to the bridge's settings a [[tick_tables]] with that "
            "number and its table or ticks, and restart the bridge."
        )
