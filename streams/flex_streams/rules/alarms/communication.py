"""Alarms about a group's day: its start and end, its health checks, their flag and their time."""

from flex_schemas import jst
from flex_schemas.records import (
    AnomalyKind,
    Control,
    ControlKind,
    GroupState,
    Mode,
    Severity,
    TimePrecision,
)
from flex_streams.rules import _words as words
from flex_streams.rules._tags import BY_BODY
from flex_streams.rules._time import DAY
from flex_streams.rules.alarms.alarm import Alarm
from flex_streams.rules.evidence.groups import Stream
from flex_streams.rules.evidence.holes import Cause
from flex_streams.rules.evidence.record import Message
from flex_streams.settings.profile import milliseconds

_SPANS = {TimePrecision.MINUTE: 60_000, TimePrecision.SECOND: 1000}


class HealthCheckMissing(Alarm):
    kind, severity, lasting = AnomalyKind.HEALTH_CHECK_MISSING, Severity.CRITICAL, True
    watches = (Control,)

    def on_message(self, message: Message) -> None:
        label, control, state = message.entry.group, message.control, message.stream.state
        if control.control is ControlKind.HEALTH_CHECK:
            if state is GroupState.OPEN and not message.entry.late:
                self._end(label, "Health checks are back.")
        elif control.control is ControlKind.COMMUNICATION and state in (GroupState.OPEN, GroupState.CLOSED):
            self._end(label, f"Communication {'started' if state is GroupState.OPEN else 'ended'}.")

    def review(self) -> None:
        for hole in self.evidence.holes:
            if hole.cause is Cause.SILENCE and hole.lasts and not self.current(hole.group):
                since, label = self.clock.now - self.terms.health_check, hole.group
                message = (
                    f"Group {label} has sent no health check on any line since {words.clock(since)} "
                    f"({self.terms.health_check / 1000:g} s). Anything that it should have carried since may "
                    "be missing."
                )
                self.open(label, words.moment(since), message, hole.id, group=label)
            elif hole.cause is Cause.SILENCE and hole.lasts and (since_yesterday := self.current(hole.group)):
                self.ledger.link(self.ledger.reports.get(hole.id, since_yesterday.id), hole.id)

    def _end(self, label: str, resolution: str) -> None:
        if anomaly := self.current(label):
            sources = self.ledger.sources_of(anomaly.id)
            if any(doubted in sources for doubted in self.trust.days_in_doubt()):
                self.ledger.attach(anomaly.id, "No sequence number shows what the silence hid.")
            self.ledger.resolve(anomaly.id, resolution)


class OutsideCommunication(Alarm):
    kind, severity = AnomalyKind.OUTSIDE_COMMUNICATION, Severity.WARNING
    watches, only_remarkable = (Control, *BY_BODY), True

    def on_message(self, message: Message) -> None:
        if message.outside:
            self._count(message, message.entry.group)
        elif message.is_start and not message.entry.late:
            self.resolve(f"{message.entry.group}-before", "Communication started.")

    def review(self) -> None:
        for label, stream in self.evidence.groups.streams.items():
            if (
                stream.unstarted
                and stream.early_at
                and not self.ledger.times_today(self.kind, f"{label}-before")
            ):
                self.open(
                    f"{label}-before",
                    words.moment(stream.early_at),
                    f"Group {label} is sending with no communication start today. The messages are applied "
                    "as usual.",
                    group=label,
                    at=stream.early_at,
                    count=stream.early_count,
                )

    def _count(self, message: Message, label: str) -> None:
        if earlier := self.current(f"{label}-{'before' if message.after_end is None else 'after'}"):
            self.ledger.recur(earlier.id, count=earlier.count + 1)
        elif message.after_end is not None:
            text = (
                f"Group {label} is sending after its communication end at {words.clock(message.after_end)}. "
                "The messages are applied as usual."
            )
            self.open(f"{label}-after", message.place, text, group=label)


class TestMode(Alarm):
    kind, severity, lasting = AnomalyKind.TEST_MODE, Severity.CRITICAL, True
    watches = (Control,)

    def on_message(self, message: Message) -> None:
        label, stream, mode = message.entry.group, message.stream, message.control.mode
        if mode is Mode.UNKNOWN or message.entry.late:
            return
        current, production = self.current("feed"), self.terms.profile.production
        if not self._is_wrong(stream):
            if current and not any(map(self._is_wrong, self.evidence.groups.streams.values())):
                self.ledger.resolve(current.id, f"Every group is flagged {mode} again.")
        elif not current:
            text = (
                f"Group {label} flags its traffic as a test, on a feed set as production. Test messages are "
                "published on the events topic but change no issue."
                if production
                else f"Group {label} changed its flag from {stream.first_mode} to {mode} during the day."
            )
            severity = None if production else Severity.WARNING
            self.open("feed", words.moment(self.clock.now), text, group=label, severity=severity)

    def review(self) -> None:
        if current := self.current("feed"):
            flagged = [hole.id for hole in self.evidence.holes if hole.cause is Cause.TEST]
            set_aside = [source for source in self.trust.days_in_doubt() if source.startswith("test/")]
            for source in (*flagged, *set_aside):
                if source not in self.ledger.reports:
                    self.ledger.link(current.id, source)

    def _is_wrong(self, stream: Stream) -> bool:
        return (
            stream.mode is Mode.TEST
            if self.terms.profile.production
            else stream.mode is not stream.first_mode
        )


class ClockSkew(Alarm):
    """One wrong clock is one anomaly for all groups. Its notes are the groups that show it."""

    kind, severity, lasting = AnomalyKind.CLOCK_SKEW, Severity.WARNING, True
    watches = (Control,)

    def on_message(self, message: Message) -> None:
        entry, control = message.entry, message.control
        if control.control is not ControlKind.HEALTH_CHECK or control.sent_time is None or entry.late:
            return
        arrived, current = entry.received_ns // 1_000_000, self.current("feed")
        ahead = jst.ms_at(self.terms.today, control.sent_time) - arrived
        ahead = (ahead + DAY // 2) % DAY - DAY // 2  # the time has no date
        tolerance = milliseconds(self.terms.profile.rules.clock_skew_seconds)
        if -tolerance - _SPANS.get(control.precision or TimePrecision.UNKNOWN, 0) <= ahead <= tolerance:
            self.notes.pop(entry.group, None)
            # Checks that were held up arrive in a bunch, the last of them on time. That is one episode.
            if (
                current
                and not self.notes
                and self.clock.now - self.ledger.cases[current.id].last_at > self.terms.episode
            ):
                self.ledger.resolve(current.id, "The clocks agree again.")
            return
        self.notes[entry.group] = (arrived, 1, "")
        if current:
            return self.ledger.recur(current.id)
        self.open(
            "feed",
            words.moment(self.clock.now),
            f"A health check on group {entry.group} says {control.sent_time:%H:%M:%S} but arrived at "
            f"{words.clock(arrived)}, {abs(ahead) / 1000:.0f} s apart. One of the two clocks is wrong"
            f"{'' if ahead > 0 else ', or the feed is that late'}.",
            group=entry.group,
        )
