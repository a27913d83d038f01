"""Adds days to an archive: each whole, once and in order."""

import fcntl
import os
import shutil
from collections.abc import Callable
from contextlib import ExitStack
from datetime import date
from itertools import groupby
from pathlib import Path
from typing import Self

import msgspec
from msgspec.structs import replace

from flex_schemas import jst
from flex_schemas._plural import counted
from flex_schemas.errors import FlexError
from flex_schemas.market import Calendar
from flex_schemas.records import JournalRecord
from flex_schemas.records.journal import MessageEntry, day_of_position
from flex_streams._archive._draft import Draft
from flex_streams._archive._folder import INDEX, TABLES, VERSION, ArchiveDirectory, Day, Index, put, reading
from flex_streams.master._snapshot import moment_text
from flex_streams.rules._history import History, Saved
from flex_streams.settings import FeedProfile


class Writer:
    """The last day may still grow, so an input that has more of it writes it again from the day before.

    Days before `since` are passed over. `report` hears of each day of the input, and whether it was written.
    """

    def __init__(self, path: Path, since: date | None, report: Callable[[Day, bool], None]) -> None:
        self._folder, self._since, self._report = ArchiveDirectory(path), since or date.min, report
        self._undo = ExitStack()
        self._draft: Draft | None = None
        self._rules: History | None = None
        #: The input's day that is being read, and why it cannot be archived, if so.
        self._today: date | None = None
        self._flaw: str | None = None
        #: If that day can no longer change: what the archive holds of it, and the input's messages so far.
        self._closed: Day | None = None
        self._messages = 0

    def __enter__(self) -> Self:
        folder = self._folder
        if folder.path.exists() and not folder.path.is_dir():
            raise FlexError(f"{folder.path} is a file, and an archive is a directory")
        folder.path.mkdir(parents=True, exist_ok=True)
        with ExitStack() as undo:
            lock = os.open(folder.path, os.O_RDONLY)
            undo.callback(os.close, lock)
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise FlexError(f"another flexbus is writing {folder.name}") from None
            index = folder.index()
            taken = [name for name in (*TABLES, folder.states.name) if (folder.path / name).exists()]
            if index is None and taken:
                raise FlexError(f"{folder.path} has {taken[0]}/ but no {INDEX}. Name a new directory")
            undo.callback(shutil.rmtree, folder.spares, ignore_errors=True)
            self._undo = undo.pop_all()
        self._index = index or Index(VERSION, "")
        return self

    def __exit__(self, *_: object) -> None:
        with self._undo:
            if self._draft:
                self._draft.close()

    @property
    def feed(self) -> str | None:
        """The feed that the archive is of, once it holds anything."""
        return self._index.feed if self._index.days else None

    @property
    def last(self) -> Day | None:
        return self._index.days[-1] if self._index.days else None

    def check_feed(self, feed: str) -> None:
        if self.feed not in (None, feed):
            raise FlexError(f"{self._folder.name} is of feed {self.feed}. Give {feed} a directory of its own")

    def add(self, record: JournalRecord, profile: FeedProfile, offset: int | None = None) -> None:
        """Take entries that follow those given before."""
        for day, run in groupby(record.entries, lambda entry: day_of_position(entry.position)):
            part = replace(record, entries=tuple(run))
            if day != self._today:
                self._end_day()
                self._begin_day(Day(day, part.entries[0].at, offset=offset), record.feed, profile)
            if self._draft:
                self._draft.add(part, profile)
            self._messages += sum(type(one) is MessageEntry for one in part.entries)

    def spoil(self, reason: str) -> None:
        """The input lacks some of the day that it is in. That matters unless the archive has it already."""
        self._flaw = self._flaw or reason

    def refuse(self, reason: str, since: date) -> None:
        """Stop at something that the archive cannot have, unless it was asked to begin after that."""
        if self._since < since:
            raise FlexError(
                f"{reason}. Archive what is lacking from the bridge's recordings, or pass over it for good "
                f"with --since {since}"
            )

    def finish(self, source: str) -> None:
        if self._today is None:
            raise FlexError(f"{source} holds nothing")
        if self._today < self._since:
            raise FlexError(f"{source} ends on {self._today}, before --since {self._since}")
        self._end_day()

    def _begin_day(self, day: Day, feed: str, profile: FeedProfile) -> None:
        before, self._today, self._flaw, last = self._today, day.day, None, self.last
        self._closed, self._messages = None, 0
        if day.day < self._since:
            return
        if last and day.day < last.day:
            self._closed = next((one for one in self._index.days if one.day == day.day), None)
            if self._closed is None:
                raise self._too_late(f"{day.day} now")
            return
        if last and day.day == last.day:
            day.after_break, self._rules = last.after_break, None
        elif last:
            calendar = Calendar(profile.calendar.closed, profile.calendar.open)
            # A journal that runs on past a day shows that the feed had none of it. Captures show nothing.
            runs_on = before is not None and day.offset is not None
            if (lacking := calendar.next_business_day(last.day)) < day.day and not runs_on:
                self.refuse(f"the business day {lacking} is neither archived nor in the input", day.day)
            if last.unfinished and not runs_on:
                self.refuse(f"{self._folder.name} holds only {_span(last)}, before the feed's end", day.day)
            day.after_break = self._since > last.day
        self._index.feed = feed
        self._rules = self._rules or self._rules_before(day.day)
        self._draft = Draft(self._folder, self._rules, day)

    def _too_late(self, what: str) -> FlexError:
        reached = self._index.days[-1].day
        return FlexError(
            f"{self._folder.name} has reached {reached}, and cannot take {what}. Pass over it with "
            f"--since {reached}, or archive all the days into a new directory"
        )

    def _rules_before(self, day: date) -> History:
        earlier = [one for one in self._index.days if one.day < day]
        if not earlier:
            return History(self._index.feed)
        with reading(file := self._folder.states / earlier[-1].state_name):
            return History.load(self._index.feed, msgspec.msgpack.decode(file.read_bytes(), type=Saved))

    def _end_day(self) -> None:
        if closed := self._closed:
            if closed.messages is not None and self._messages > closed.messages:
                raise self._too_late(f"{closed.day} now, of which the input has more")
            return self._report(closed, False)
        if self._draft is None or self._rules is None:
            return
        draft, day, last = self._draft, self._draft.day, self.last
        held = last if last and last.day == day.day else None
        if held and _adds_nothing(day, held):
            draft.close()
            self._draft = self._rules = None
            return self._report(held, False)
        if self._flaw:
            self.refuse(self._flaw, date.fromordinal(day.day.toordinal() + 1))
        if held and (day.first_at > held.first_at or day.last_at < held.last_at or _gain(day, held) < 0):
            fewer = f", with {counted(-_gain(day, held), 'message')} fewer" * (_gain(day, held) < 0)
            raise FlexError(
                f"{self._folder.name} holds {_span(held)}, and the input {_span(day)}{fewer}. "
                "Give all of a day's captures together"
            )
        if not self._index.days:
            self._save_index()  # so that the files of a run that is killed now are known to be ours
        earlier = [one for one in self._index.days if one is not held]
        draft.write(earlier, held.business_days if held else [])
        self._save(self._folder.states / day.state_name, msgspec.msgpack.encode(self._rules.save()))
        self._index.days, self._draft = [*earlier, day], None
        self._save_index()
        for state in self._folder.states.iterdir():
            if state.name not in [one.state_name for one in self._index.days[-2:]]:
                state.unlink()
        self._report(day, True)

    def _save_index(self) -> None:
        self._save(self._folder.path / INDEX, msgspec.json.encode(self._index))

    def _save(self, file: Path, data: bytes) -> None:
        (spare := self._folder.spare(file.name)).write_bytes(data)
        put(spare, file)


def _adds_nothing(day: Day, held: Day) -> bool:
    within = held.first_at <= day.first_at and day.last_at <= held.last_at
    return within and (_gain(day, held), day.last_position) <= (0, held.last_position)


def _gain(day: Day, held: Day) -> int:
    """How many more messages the input has. Positions cannot say, as a gap takes one too."""
    return 0 if held.messages is None else (day.messages or 0) - held.messages


def _span(day: Day) -> str:
    return f"{moment_text(day.first_at)} to {jst.from_ms(day.last_at):%H:%M:%S}"
