"""Folds a feed's journal into issues, anomalies and a verdict."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any, Self

from pydantic import ValidationError

from flex_schemas import jst
from flex_schemas.errors import FlexError
from flex_schemas.records import Anomaly, FeedStatus, Issue, IssueChange, JournalRecord, Source, journal
from flex_streams.rules import (
    _batches,
    _communication,
    _days,
    _findings,
    _losses,
    _messages,
    _mismatches,
    _reception,
    _schedule,
    _settlement,
    _standing,
)
from flex_streams.rules._books import Book
from flex_streams.rules._context import Context
from flex_streams.rules._parts import build_issue
from flex_streams.rules._review import review
from flex_streams.rules._state import FeedState, Page
from flex_streams.rules._status import status_of
from flex_streams.rules._storage import pack, unpack
from flex_streams.rules._timers import Timer
from flex_streams.settings.profile import FeedProfile

_DAY = 86_400_000
_LAST_MS = jst.ms_at(jst.day_of((1 << 63) - 1))


@dataclass(slots=True)
class Outputs:
    """What is to be published. `issues` holds only the latest state of each that changed."""

    issues: list[Issue] = field(default_factory=list)
    #: Keys of issue records that have expired. Publish them after `issues`.
    tombstones: list[str] = field(default_factory=list)
    changes: list[IssueChange] = field(default_factory=list)
    anomalies: list[Anomaly] = field(default_factory=list)
    #: The last status of each JST day that has ended.
    day_ends: list[FeedStatus] = field(default_factory=list)


@dataclass(frozen=True, slots=True)
class Checkpoint:
    """The head, and the pages that changed since the last checkpoint. A page that is None is deleted."""

    head: bytes
    pages: dict[str, bytes | None]


def _on_line(ctx: Context, entry: journal.LineEntry) -> None:
    _communication.on_first_heard(ctx, entry.group)
    _reception.on_line(ctx, entry)


def _on_tick(ctx: Context, entry: journal.TickEntry) -> None:
    ctx.state.counts, ctx.state.reports = entry.counts, entry.groups
    if not entry.final:
        return
    # The end of the input is not silence, so only what waits for more input is concluded.
    for label in ctx.timers.take_all(Timer.EARLY):
        _communication.judge_early(ctx, label)
    _batches.judge_closed(ctx)
    for subject in ctx.timers.take_all(Timer.STRAY):
        _batches.stray_due(ctx, subject)
    _losses.give_up_unplaced(ctx)
    cut_short = any(group.closed_at is None for group in ctx.state.groups.values())
    for book in ctx.books.live():
        if ctx.timers.is_set(Timer.SETTLE, str(book.day)):
            _settlement.settle(ctx, str(book.day), cut_short=cut_short)
    _findings.report(ctx)
    review(ctx)
    ctx.ledger.send_updates()


_RULES: dict[type, Callable[[Context, Any], None]] = {
    journal.MessageEntry: _messages.on_message,
    journal.FillEntry: _messages.on_fill,
    journal.GapEntry: _losses.on_gap,
    journal.JoinEntry: lambda ctx, entry: _losses.join(ctx, entry.group, entry.sequence, entry.at),
    journal.MalformedEntry: _losses.on_malformed,
    journal.MismatchEntry: _mismatches.on_mismatch,
    journal.ResetEntry: _reception.on_reset,
    journal.OverflowEntry: _reception.on_overflow,
    journal.RejoinEntry: _reception.on_rejoin,
    journal.LineEntry: _on_line,
    journal.TickEntry: _on_tick,
}
_DEADLINES: dict[Timer, Callable[[Context, str], None]] = {
    Timer.BATCH: _batches.judgment_due,
    Timer.EARLY: _communication.judge_early,
    Timer.FINDINGS: _findings.report,
    Timer.HARMLESS: _losses.harmless,
    Timer.HEALTH: _communication.health_overdue,
    Timer.SCHEDULE: _schedule.check,
    Timer.SETTLE: _settlement.settle,
    Timer.STRAY: _batches.stray_due,
    Timer.UPDATES: lambda ctx, _: ctx.ledger.send_updates(),
}


class FeedRules:
    """One feed's rules and issue state. It has no I/O and no clock: the same entries give the same outputs.

    With `issues=False` no issue records are built, for a caller that wants only anomalies and verdicts.
    """

    def __init__(self, feed: str, *, issues: bool = True) -> None:
        self._outputs = Outputs()
        self._use(Context(feed, FeedState(), lambda _: Page()))
        self._ctx.builds_issues = issues

    @classmethod
    def restore(cls, feed: str, head: bytes, read_page: Callable[[str], bytes]) -> Self:
        """Carry on from a checkpoint. `read_page` gives the latest bytes of a page, by name."""
        rules = cls(feed)
        ctx = Context(feed, unpack(head, FeedState), lambda name: unpack(read_page(name), Page))
        ctx.threats = {book.day: _standing.threats(ctx, book.day) for book in ctx.books.live()}
        rules._use(ctx)
        return rules

    @property
    def position(self) -> int:
        """The last position applied, or -1."""
        return self._ctx.state.position

    @property
    def profile(self) -> FeedProfile:
        """The settings in force."""
        return self._ctx.profile

    def apply(self, record: JournalRecord) -> bool:
        """Fold a journal record. False if all of it had been applied before."""
        profile = self._ctx.profile
        if record.profile != self._ctx.state.profile:
            try:
                profile = FeedProfile.model_validate_json(record.profile)
            except ValidationError as error:
                raise FlexError(f"its feed settings are unusable: {error.errors()[0]['msg']}") from None
        if record.entries:
            self._check_unbroken(record.entries[0].position)
        return self.fold(record.entries, profile, record.source)

    def fold(
        self,
        entries: Iterable[journal.Entry],
        profile: FeedProfile,
        source: Source,
        *,
        until_ms: int | None = None,
    ) -> bool:
        """Apply the entries that are new. An entry after `until_ms` only moves time up to that."""
        ctx, state = self._ctx, self._ctx.state
        applied = False
        for entry in entries:
            if not self._is_new(entry):
                continue
            if not applied:
                self._configure(profile, source)
            if until_ms is not None and entry.at > until_ms:
                if state.first_heard is not None:
                    self._advance(until_ms)
                break
            applied = True
            if entry.at >= ctx.timers.earliest or entry.at >= self._day_end:
                self._advance(entry.at)
            elif entry.at > state.now:
                state.now = entry.at
            state.position, state.unreadable = entry.position, 0
            state.ended = type(entry) is journal.TickEntry and entry.final
            try:
                _RULES[type(entry)](ctx, entry)
            except FlexError as error:  # not a frame that a sequencer would pass
                _losses.on_unreadable(ctx, f"position {entry.position}", str(error))
            if ctx.needs_review:
                review(ctx)
        return applied

    def report_unreadable(self, where: str, reason: str) -> None:
        """Account for a journal record that could not be decoded. `where` anchors the anomaly's id."""
        self._ctx.state.unreadable += 1
        _losses.on_unreadable(self._ctx, where, reason)
        if self._ctx.state.first_heard is not None:
            review(self._ctx)

    def drain(self) -> Outputs:
        """The outputs since the last call."""
        ctx = self._ctx
        for book in ctx.books:
            self._build_unsent(book)
        outputs, self._outputs = self._outputs, Outputs()
        outputs.changes, ctx.changes = ctx.changes, []
        outputs.anomalies, ctx.ledger.sent = ctx.ledger.sent, []
        return outputs

    def status(self) -> FeedStatus:
        """The feed's groups and verdicts now."""
        return status_of(self._ctx)

    def checkpoint(self) -> Checkpoint:
        """What to store, once the outputs so far have been drained and published."""
        pages = {name: pack(page) if page else None for name, page in self._ctx.books.take_unsaved().items()}
        return Checkpoint(pack(self._ctx.state), pages)

    def _use(self, ctx: Context) -> None:
        self._ctx = ctx
        self._day_end = -1 if ctx.state.first_heard is None else jst.ms_at(ctx.state.today) + _DAY

    def _is_new(self, entry: journal.Entry) -> bool:
        """The position guard: after a crash, entries come again that the state already holds."""
        return entry.position > self._ctx.state.position

    def _check_unbroken(self, position: int) -> None:
        """Report journal records that are gone, as when retention outran a stopped worker."""
        state = self._ctx.state
        if state.first_heard is None or state.unreadable:
            return
        if state.position + 1 < position < journal.first_position(state.today + timedelta(1)):
            self.report_unreadable(f"position {state.position + 1}", "it is no longer in the topic")

    def _configure(self, profile: FeedProfile, source: Source) -> None:
        ctx = self._ctx
        ctx.state.source = source
        if profile is not ctx.profile:
            text, earlier = profile.to_json(), ctx.state.profile
            ctx.state.profile = text
            ctx.configure(profile)
            if text != earlier and ctx.state.first_heard is not None:
                _schedule.arm(ctx)

    def _advance(self, now: int) -> None:
        ctx = self._ctx
        if not 0 <= now < _LAST_MS:
            return
        if now >= self._day_end:
            self._fire(self._day_end - 1)
            if ctx.state.first_heard is not None:
                self._outputs.day_ends.append(self.status())
            day = jst.day_of(now * 1_000_000)
            self._outputs.tombstones += _days.begin_day(ctx, day, now, self._build_unsent)
            self._use(ctx)
            review(ctx)
        self._fire(now)
        ctx.state.now = max(ctx.state.now, now)

    def _fire(self, now: int) -> None:
        ctx = self._ctx
        while due := ctx.timers.take_due(now):
            at, timer, subject = due
            ctx.state.now = max(ctx.state.now, at)
            _DEADLINES[timer](ctx, subject)
            if ctx.needs_review:
                review(ctx)

    def _build_unsent(self, book: Book) -> None:
        ctx = self._ctx
        if ctx.builds_issues:
            layout = ctx.profile.layout
            self._outputs.issues += [
                build_issue(ctx.feed, ctx.state.source, issue, layout) for issue in book.unsent.values()
            ]
        book.unsent = {}
