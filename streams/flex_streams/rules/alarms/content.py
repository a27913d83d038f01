"""Alarms about what sound messages say: their day, their coded values, and how many issues they list."""

from flex_schemas.records import AnomalyKind, Control, Severity
from flex_streams.rules import _words as words
from flex_streams.rules._tags import BY_BODY, key_of
from flex_streams.rules.alarms.alarm import Alarm
from flex_streams.rules.alarms.ledger import about_issues
from flex_streams.rules.evidence import facts
from flex_streams.rules.evidence.record import Message

_MOST_WRONG_DAYS = 3


class WrongBusinessDay(Alarm):
    kind, severity = AnomalyKind.WRONG_BUSINESS_DAY, Severity.CRITICAL
    watches, only_remarkable = tuple(BY_BODY), True

    def on_message(self, message: Message) -> None:
        if not message.misdated:
            return
        label, body, today = message.entry.group, message.subject, self.terms.today
        earlier = self.ledger.reporting(message.misdated)
        if earlier is None and self.ledger.times_today(self.kind, "feed") >= _MOST_WRONG_DAYS:
            earlier = self.current("feed")
        if earlier:
            self.ledger.link(earlier.id, message.misdated)
            return self.ledger.recur_for(earlier, key_of(body))
        self.open(
            "feed",
            f"{today}/{body.business_day}",
            f"Group {label} sent data for {body.business_day}, which is neither today ({today}) nor the next "
            f"business day ({self.terms.next_day}). Either the exchange's day, this host's clock or the "
            "calendar is wrong.",
            message.misdated,
            group=label,
            business_day=body.business_day,
            **about_issues([key_of(body)]),
        )

    def review(self) -> None:
        for anomaly in self.unresolved():
            self.resolve_if_mended(anomaly)


class UnknownValue(Alarm):
    kind, severity = AnomalyKind.UNKNOWN_VALUE, Severity.INFO
    watches, only_remarkable = (Control, *BY_BODY), True

    def on_message(self, message: Message) -> None:
        if message.body.unknown_values:
            odd = ", ".join(f"{name} '{value}'" for name, value in message.body.unknown_values.items())
            if message.issue:
                self.note_uncertain(message.issue.key, f"no table knows {odd}", "It is kept as sent.")
            elif isinstance(message.body, Control):
                text = f"A control message on group {message.entry.group} has {odd}"
                self.note_uncertain(None, text, "It is kept as sent.")


class UniverseShift(Alarm):
    kind, severity = AnomalyKind.UNIVERSE_SHIFT, Severity.WARNING
    watches, only_remarkable = tuple(BY_BODY), True

    def on_message(self, message: Message) -> None:
        if message.refused is None:
            return
        day = message.refused
        if earlier := self.current(f"{day}-limit"):
            return self.ledger.recur(earlier.id, count=earlier.count + 1)
        text = (
            f"{day} has reached the limit of {words.counted(facts.MOST_ISSUES, 'issue')}. Messages for "
            "further codes are counted here and published as events, but get no issue record."
        )
        self.open(
            f"{day}-limit", message.place, text, f"limit/{day}", severity=Severity.CRITICAL, business_day=day
        )

    def review(self) -> None:
        rules = self.terms.profile.rules
        for day, day_trust in self.trust.day_trusts.items():
            lists = (one.head for one in self.evidence.days.earlier(day) if one.head.listed is not None)
            count, before = day_trust.day.head.listed, next(lists, None)
            if count is None or before is None or before.listed is None:
                continue
            shift = abs(count - before.listed)
            if (
                shift >= rules.universe_shift_issues
                and shift * 100 > before.listed * rules.universe_shift_percent
            ):
                message = (
                    f"The whole issue list for {day} has {count:,} issues, against {before.listed:,} for "
                    f"{before.business_day}. Each listing and delisting is on the issue-changes topic."
                )
                self.open("feed", day, message, business_day=day, count=shift)
            else:
                anomaly = self.ledger.id_of(self.kind, "feed", str(day))
                self.ledger.resolve(anomaly, f"A later batch has {count:,} issues.")
