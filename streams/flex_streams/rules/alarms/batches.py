"""Alarms about batches and the timetable. What follows from another anomaly is listed in that one."""

from flex_schemas.records import Anomaly, AnomalyKind, GroupState, Severity
from flex_streams.rules import _words as words
from flex_streams.rules.alarms.alarm import Alarm
from flex_streams.rules.alarms.losses import RESENT
from flex_streams.rules.evidence.batches import Batch
from flex_streams.rules.evidence.holes import Cause
from flex_streams.rules.evidence.record import Duty
from flex_streams.rules.trust import owed

#: How long a silence goes on explaining what fails to come, in milliseconds.
_SILENCE_EXPLAINS = 2 * 3_600_000


class BatchAlarm(Alarm):
    follows = True

    def loss_in(self, batch: Batch) -> Anomaly | None:
        reported = (self.ledger.reporting(hole.id) for hole in owed.losses_in(self.evidence, batch))
        return next(filter(None, reported), None)

    def report(self, batch: Batch, message: str, count: int, at: int | None = None) -> None:
        if flood := self.ledger.flood(self.kind, batch.group):
            self.ledger.recur(flood.id, count=flood.count + 1)
            self.ledger.link(flood.id, batch.id)
        else:
            fields = {"group": batch.group, "business_day": batch.business_day, "count": count, "at": at}
            self.open(batch.group, batch.first, message, batch.id, **fields)

    def batches_of(self, anomaly: Anomaly) -> list[Batch]:
        return [batch for batch in self.evidence.batches if batch.id in self.ledger.sources_of(anomaly.id)]

    def is_resent(self, batch: Batch) -> bool:
        survey = self.trust.surveys.get(batch.business_day)
        track = survey.tracks.get((batch.group, batch.kind), []) if survey else []
        whole = (one for one in track if owed.is_a_list(one) and not one.flaws)
        return batch.id not in self.trust.days_in_doubt() and any(one.first > batch.last for one in whole)


class BatchIncomplete(BatchAlarm):
    kind, severity = AnomalyKind.BATCH_INCOMPLETE, Severity.CRITICAL

    def review(self) -> None:
        for batch in self.evidence.batches:
            if batch.ended and batch.flaws and batch.id not in self.ledger.reports:
                self._report(batch, f"The {batch} {batch.flaws}.")
        for anomaly in self.unresolved():
            flawed = [batch for batch in self.batches_of(anomaly) if batch.flaws]
            if all(map(self.is_resent, flawed)):
                self.ledger.resolve(anomaly.id, RESENT if flawed else "The batch is now whole.")

    def _report(self, batch: Batch, message: str) -> None:
        restarts = (
            self.ledger.reporting(hole.id)
            for hole in self.evidence.holes.on(batch.group)
            if hole.cause is Cause.RESTART
            and batch.first < hole.last
            and hole.until <= batch.last_at + self.terms.batch_timeout * (not batch.closed)
        )
        silence = self.ledger.current(AnomalyKind.HEALTH_CHECK_MISSING, batch.group)
        if owed.losses_in(self.evidence, batch):
            if loss := self.loss_in(batch):
                self.ledger.attach(loss.id, message)
        elif cause := next(filter(None, restarts), silence):
            self.ledger.attach(cause.id, message)
            self.ledger.link(cause.id, batch.id)
        else:
            self.report(batch, message, sum(last - first + 1 for first, last in batch.missing_serials) or 1)


class OutsideBatch(BatchAlarm):
    kind, severity = AnomalyKind.OUTSIDE_BATCH, Severity.WARNING

    def on_deadline(self, subject: str) -> None:
        self.review()

    def review(self) -> None:
        for batch in [batch for batch in self.evidence.batches if not batch.opened]:
            due = batch.started_at + self.terms.reorder  # its start may yet come on another line
            if reported := self.ledger.reporting(batch.id):
                if reported.kind is self.kind:
                    self.ledger.amend(reported.id, count=max(batch.count, reported.count))
            elif not batch.ended and self.clock.now < due:
                self.wait(batch.id, due)
            elif batch.id not in self.ledger.reports:
                self._report(batch)
        for anomaly in self.unresolved():
            if all(batch.opened or self.is_resent(batch) for batch in self.batches_of(anomaly)):
                self.ledger.resolve(anomaly.id, RESENT)

    def on_end(self) -> None:
        for batch in self.evidence.batches:
            if not batch.opened and batch.id not in self.ledger.reports:
                self._report(batch)

    def _report(self, batch: Batch) -> None:
        kind, label = AnomalyKind.OUTSIDE_COMMUNICATION, batch.group
        outside = self.ledger.current(kind, f"{label}-before") or self.ledger.current(kind, f"{label}-after")
        if owed.losses_in(self.evidence, batch):
            if loss := self.loss_in(batch):
                self.ledger.attach(loss.id, f"The start of the {batch} was not received.")
        elif outside and self.evidence.stream(label).state is not GroupState.OPEN:
            self.ledger.link(outside.id, batch.id)
        else:
            name = words.BATCH_NAMES[batch.kind]
            what = f"scheduled {name} messages" if batch.count else f"the end of a {name} batch"
            message = (
                f"Group {label} sent {what} with no start bracket. The messages are applied, but do not "
                "count as a whole batch."
            )
            self.report(batch, message, batch.count or 1, batch.started_at)


class ScheduleMissed(Alarm):
    """Whatever misses one session's times has one cause, so it is one anomaly."""

    kind, severity, follows = AnomalyKind.SCHEDULE_MISSED, Severity.CRITICAL, True

    def review(self) -> None:
        overdue = self.trust.overdue
        by_cause: dict[tuple[int, str], list[Duty]] = {}
        for duty in overdue:
            if duty.id not in self.ledger.reports:
                by_cause.setdefault((duty.due, self._cause(duty)), []).append(duty)
        for (due, cause), duties in by_cause.items():
            anomaly = cause or self._open(due, duties)
            if self.ledger.sources_of(anomaly) or cause:
                self.ledger.attach(anomaly, _message(duties))
            for duty in duties:
                self.ledger.link(anomaly, duty.id)
                for hole in self.evidence.holes.on(duty.group):
                    if hole.cause is Cause.NO_START and hole.id not in self.ledger.reports:
                        self.ledger.link(anomaly, hole.id)
        for unresolved in self.unresolved():
            if not any(duty.id in self.ledger.sources_of(unresolved.id) for duty in overdue):
                self.ledger.resolve(unresolved.id, "All that was overdue has come.")

    def _open(self, due: int, duties: list[Duty]) -> str:
        session = "morning" if due < self.terms.close_of(self.terms.today) else "evening"
        if (earlier := self.current(session)) and self.ledger.times_today(self.kind, session):
            return earlier.id
        label = duties[0].group if len({duty.group for duty in duties}) == 1 else None
        return self.open(
            session, words.moment(due), _message(duties), group=label, business_day=duties[0].business_day
        )

    def _cause(self, duty: Duty) -> str:
        ledger, hole = self.ledger, owed.loss_of(self.evidence, duty)
        if hole and hole.id in ledger.reports:
            return ledger.reports[hole.id]
        track = (
            batch for batch in self.evidence.batches if (batch.group, batch.kind) == (duty.group, duty.what)
        )
        misdated = any(not batch.timely and batch.business_day == duty.business_day for batch in track)
        if misdated and (wrong_day := ledger.current(AnomalyKind.WRONG_BUSINESS_DAY, "feed")):
            return wrong_day.id
        silence = ledger.current(AnomalyKind.HEALTH_CHECK_MISSING, duty.group)
        if silence and self.clock.now - ledger.cases[silence.id].last_at <= _SILENCE_EXPLAINS:
            return silence.id
        test = ledger.current(AnomalyKind.TEST_MODE, "feed")
        return test.id if test and self.terms.profile.production else ""


def _message(duties: list[Duty]) -> str:
    """One sentence for things that were all due at one time."""
    first = duties[0]
    whats = words.duties(list(dict.fromkeys(duty.what for duty in duties)))
    day = "" if first.what in ("start", "end") else f" for {first.business_day}"
    groups = words.groups(list(dict.fromkeys(duty.group for duty in duties)))
    return words.sentence(f"{whats}{day}, due at {words.clock(first.due)}, did not come on time ({groups})")
