"""Alarms about how the feed reaches us: its lines and our own hosts."""

from flex_schemas import jst
from flex_schemas.records import AnomalyKind, HostState, Severity
from flex_schemas.records import journal as entries
from flex_streams.rules import _words as words
from flex_streams.rules._tags import BY_BODY, key_of
from flex_streams.rules._time import DAY
from flex_streams.rules.alarms.alarm import Alarm
from flex_streams.rules.alarms.ledger import about_issues
from flex_streams.rules.evidence.holes import Cause
from flex_streams.rules.evidence.places import Place
from flex_streams.rules.evidence.record import Message


class LineDown(Alarm):
    kind, severity, lasting = AnomalyKind.LINE_DOWN, Severity.WARNING, True
    watches = (entries.LineEntry,)

    def on_entry(self, entry: entries.LineEntry, source: str) -> None:
        subject = f"{entry.group}@{entry.line}"
        if entry.up:
            self.resolve(subject, "The line delivers again.")
        elif not self.current(subject):
            message = (
                f"Line {entry.line} of group {entry.group} has delivered nothing since "
                f"{words.clock(entry.since)}, while another line does. This alone loses no data, but the "
                "group has one line fewer to rely on."
            )
            self.open(subject, words.moment(entry.since), message, group=entry.group, line=entry.line)


class HostDown(Alarm):
    kind, severity, lasting = AnomalyKind.HOST_DOWN, Severity.WARNING, True
    watches = (entries.HostsEntry,)

    def on_entry(self, entry: entries.HostsEntry, source: str) -> None:
        for host in entry.hosts:
            if host.since is None:
                self.resolve(host.host, "The host is up to date again.")
                self.clock.cancel(self.kind, host.host)
            elif not self.current(host.host):
                since = jst.to_ns(host.since) // 1_000_000
                what = "is silent" if host.state is HostState.SILENT else "is lagging"
                message = (
                    f"The host {host.host} {what}: the feed has nothing that it heard after "
                    f"{words.clock(since)}. The other hosts go on, but it cannot fill their holes in time."
                )
                self.open(host.host, words.moment(since), message)
                self.wait(host.host, max(entry.at, since + self.terms.profile.rules.keep_days * DAY))

    def on_deadline(self, subject: str) -> None:
        self.resolve(subject, "The host is taken to be retired.")


class LineMismatch(Alarm):
    kind, severity = AnomalyKind.LINE_MISMATCH, Severity.CRITICAL
    watches, only_remarkable = (entries.MismatchEntry, *BY_BODY), True

    def on_entry(self, entry: entries.MismatchEntry, source: str) -> None:
        if earlier := self.ledger.reporting(source):
            return self.ledger.recur(earlier.id, count=earlier.count + 1, last_sequence=entry.sequence)
        keys = list(dict.fromkeys(self.trust.touched_by({source})))
        self.open(
            entry.group,
            Place(self.terms.day_number, entry.epoch, entry.sequence),
            f"The lines of group {entry.group} disagree on sequence {entry.sequence}. The first copy was "
            f"published and that of {entry.line} was not; either may be the right one.",
            source,
            group=entry.group,
            line=entry.line,
            severity=None if keys else Severity.WARNING,
            first_sequence=entry.sequence,
            business_day=self.trust.days_in_doubt().get(source) if keys else None,
            **about_issues(keys),
        )

    def on_message(self, message: Message) -> None:
        if message.unordered and not self.ledger.reporting(message.unordered):
            label, body = message.entry.group, message.subject
            text = (
                f"The lines of group {label} brought two different messages for {key_of(body)} at once. No "
                "sequence numbers put them in order, so either may be the newer."
            )
            fields = {"group": label, "business_day": body.business_day, **about_issues([key_of(body)])}
            self.open(label, message.place, text, message.unordered, **fields)

    def review(self) -> None:
        for anomaly in self.unresolved():
            if anomaly.issue_count:
                self.ledger.amend(anomaly.id, severity=self.severity)
            self.resolve_if_mended(anomaly)


class ReceiveOverflow(Alarm):
    kind, severity = AnomalyKind.RECEIVE_OVERFLOW, Severity.WARNING
    watches = (entries.OverflowEntry,)

    def on_entry(self, entry: entries.OverflowEntry, source: str) -> None:
        earlier = self.ledger.episode(self.kind, "host", self.terms.episode)
        count = min(entry.count + (earlier.count if earlier else 0), 1 << 62)
        message = (
            f"This host dropped {words.counted(count, 'datagram')} before the bridge could read them. If "
            "both lines' copies of a message were among them, a sequence gap follows. Raise "
            "net.core.rmem_max."
        )
        if earlier:
            self.ledger.recur(anomaly := earlier.id, count=count, message=message)
        else:
            anomaly = self.open("host", words.moment(entry.at), message, count=count, line=entry.line or None)
        for hole in self.evidence.holes:
            if hole.cause is Cause.OVERFLOW and hole.id not in self.ledger.reports:
                self.ledger.link(anomaly, hole.id)


class BridgeSilent(Alarm):
    """It is judged by the wall clock, so the agents raise it themselves."""

    kind, severity = AnomalyKind.BRIDGE_SILENT, Severity.CRITICAL
