"""What can be done to a running exchange. A verb that raises Mistake has changed nothing."""

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta

from flex_schemas import jst
from flex_schemas.capture import Datagram
from flex_schemas.records import BatchKind, ControlKind, Phase
from flex_schemas.records import Exchange as Venue
from flex_simulator._exchange._course import Course
from flex_simulator._exchange._requests import event_of, fault_keys, fault_of
from flex_simulator._truth import IssueTruth, truth_of
from flex_simulator.market import Listing, MarketDay
from flex_simulator.market._changes import plausible
from flex_simulator.market._listing import Key, Tag
from flex_simulator.market._roster import Change, Roster
from flex_simulator.scenario import events
from flex_simulator.scenario._mistakes import Mistake
from flex_simulator.traffic._schedule import BATCH_ORDER, Cue, batch_of
from flex_simulator.traffic._transmission import Transmission, nanoseconds
from flex_simulator.traffic._voice import Voice

_LARGEST_DATAGRAM = 65_507
_MOST_FAULTS = 100
#: How long after the last of the morning's batches a day counts as open.
_AFTER_THE_MORNING = timedelta(minutes=20)
_TAGS: tuple[Tag, ...] = ("II", "BP")
#: What an event sends even if it changes nothing.
_ALWAYS_SENT: dict[str, tuple[Tag, ...]] = {"listing": _TAGS, "change": ("II",), "base_price": ("BP",)}


class Exchange:
    """`send` must take all the datagrams that it is given, before it returns."""

    def __init__(self, course: Course, send: Callable[[Iterator[Datagram]], None]) -> None:
        self.course = course
        self.market = course.market
        self._send = send

    @property
    def now(self) -> datetime:
        return jst.to_datetime(self.course.now_ns)

    def happen(self, kind: str, keys: Mapping[str, object]) -> None:
        """Let one of a scenario's events happen now, and send what it changes as updates."""
        event = event_of(kind, keys)
        self.make_room()
        story = self.market.story
        issues = story.subjects(self.market.today, event)
        self._update(issues, story.change(event, midday=True), _ALWAYS_SENT.get(kind, ()))
        if isinstance(event, events.Delisting):
            self.market.leaving |= {issue.key for issue in issues}

    def revise(self, key: Key, change: Change, tag: Tag) -> None:
        """Change an issue, which need not be listed yet, and send that tag as an update."""
        self.make_room()
        self._update([self.market.today.issues.get(key) or plausible(key)], change, (tag,), only=True)

    def send_batches(self, kinds: Collection[BatchKind], changes: Mapping[Key, Change] | None = None) -> None:
        """Send whole batches, after any changes. From the evening on, II and BP are the next day's."""
        self.make_room()
        evening = self.now.time() >= self.course.scenario.timetable.next_issue_information
        today = self.market.today
        roster = self.market.tomorrow() if evening else today
        roster.issues |= {
            key: change(roster.issues.get(key) or plausible(key), roster.day)
            for key, change in (changes or {}).items()
        }
        for kind in (kind for kind in BATCH_ORDER if kind in kinds):
            for voice in (voice for voice in self.course.voices if kind in voice.group.carries):
                cues = self._batch(voice, kind, today if kind is BatchKind.MULTICAST_GROUP else roster)
                self._send(self.course.say(cues))

    def send_health_check(self, group: int | None = None) -> None:
        self.make_room()
        voices = self.course.voices if group is None else [self._voice(group)]
        self._send(self.course.say(self._control(voice, ControlKind.HEALTH_CHECK) for voice in voices))

    def send_bytes(self, payload: bytes, group: int, line: str | None) -> None:
        """It uses up no sequence number."""
        if not isinstance(payload, bytes) or len(payload) > _LARGEST_DATAGRAM:
            raise Mistake("payload", f"a datagram is bytes, and at most {_LARGEST_DATAGRAM:,} of them")
        check_line(line)
        self.make_room()
        voice = self._voice(group)
        copies = tuple(copy for copy in voice.copies if line in (None, "AB"[copy.line]))
        sent = Transmission(self.course.now_ns, payload, copies, group, voice.group.mbo)
        self._send(self.course.say([(sent.time_ns, voice, sent, None)]))

    def start_fault(self, keys: Mapping[str, object]) -> int:
        """Start one of a scenario's faults. It takes every match until it is stopped, or has its `count`."""
        fault, pipeline = fault_of(keys), self.course.pipeline
        if (group := getattr(fault, "group", None)) is not None:
            self._voice(group)
        if len(pipeline.started) >= _MOST_FAULTS:
            raise Mistake("kind", f"{_MOST_FAULTS} faults have been started: stop some first")
        self.make_room()
        number = pipeline.start(fault, self.course.now_ns)
        self._send(self.course.say(()))
        return number

    def keys_of(self, number: int) -> dict[str, object]:
        """What a fault was started with."""
        return fault_keys(self.course.pipeline.started[number].fault)

    def stop_fault(self, number: int | None = None) -> None:
        """Stop a fault that was started, or all of them."""
        pipeline = self.course.pipeline
        if number is not None and number not in pipeline.started:
            running = ", ".join(map(str, pipeline.started)) or "none"
            raise Mistake("fault", f"there is no fault {number}; those started are: {running}")
        for one in pipeline.started if number is None else [number]:
            pipeline.stop(one, self.course.now_ns)
        self._send(self.course.say(()))

    def advance(self, seconds: float | None, to: time | None = None, *, health_checks: bool = True) -> None:
        """Move feed time by so many seconds, or to a time of the day."""
        if (seconds is None) == (to is None):
            raise Mistake("seconds", "advance takes either a number of seconds or a time to go to")
        now_ns = self.course.now_ns
        until_ns = now_ns + nanoseconds(seconds or 0) if to is None else jst.ns_at(self.now.date(), to)
        if until_ns < now_ns:
            key = "seconds" if to is None else "to"
            raise Mistake(key, f"feed time is {self.now:%H:%M:%S.%f} and cannot go back")
        self._send(self.course.until(until_ns, health_checks=health_checks))

    def roll(self) -> None:
        """Play the rest of the day, with its evening, and the next business day's morning."""
        with self.following_the_scenario():
            begun = any(voice.communication for voice in self.course.voices)
            self._open(self.market.next_day if begun else self.market.today.day)

    def reset(self) -> None:
        """Stop the faults, and open the scenario's first day again, on a later date."""
        self.stop_fault()
        with self.following_the_scenario():
            self.course.pipeline.calm = True
            if self.market.evening:  # the morning must not contradict what the evening has said
                self._send(self.course.until(jst.ns_at(self.market.next_day)))
            self.market.restart()
            self._send(self.course.until(jst.ns_at(self.market.next_day)))
            self.course.pipeline.calm = False
            self._open(self.market.today.day)

    def truth(self, code: str | None = None) -> dict[tuple[date, Venue, str], IssueTruth]:
        """What the exchange means now, whatever the faults: today's, and from the evening on tomorrow's."""
        bodies = (
            body
            for roster in filter(None, (self.market.today, self.market.evening))
            for body in self.course.schedule.bodies(
                MarketDay(roster.day, roster.listings(), ()), time.min, evening=roster is self.market.evening
            )
        )
        return truth_of((body for body in bodies if code in (None, body.code)), self.market.layout)

    def make_room(self) -> None:
        self._send(self.course.make_room())

    @contextmanager
    def following_the_scenario(self) -> Iterator[None]:
        """Inside the block, a day that was taken over by hand is the scenario's again."""
        by_hand = self.course.by_hand
        if by_hand:
            self.course.hand_back()
        try:
            yield
        finally:
            if by_hand:
                self.course.take_over()

    def _open(self, day: date) -> None:
        times = self.course.scenario.timetable
        morning = datetime.combine(day, max(times.issue_information, times.base_price, times.multicast_group))
        opening = min(morning + _AFTER_THE_MORNING, datetime.combine(day, times.close))
        self._send(self.course.until(jst.to_ns(opening)))

    def _update(
        self, issues: list[Listing], change: Change, always: Collection[Tag], *, only: bool = False
    ) -> None:
        schedule, revisions = self.course.schedule, list(self.market.revisions(issues, change))
        # A lower limit of 1 yen is right only while II says why, so neither tag may overtake the other.
        turns: tuple[list[Cue], list[Cue]] = ([], [])
        for roster, before, after in revisions:
            order = _TAGS[::-1] if before.status == "to_be_delisted" else _TAGS
            for turn, tag in zip(turns, order, strict=True):
                body = schedule.update(after, tag, roster.day)
                voice = next((v for v in self.course.voices if schedule.carries(v.group, after, tag)), None)
                if voice is None and tag in always:
                    raise Mistake("code", f"no group of the scenario carries {batch_of(after, tag)}")
                differs = tag not in after.unsaid and body != schedule.update(before, tag, roster.day)
                if voice and (tag in always or (differs and not only)):
                    turn.append((self.course.now_ns, voice, body, None))
        for roster, _, after in revisions:
            roster.issues[after.key] = after.without("business_day")  # a wrong day is for one message
        self._send(self.course.say(turns[0]))
        if all(turns) and not self.course.by_hand:
            network = self.course.scenario.network
            self.advance(abs(network.lag_seconds) + network.jitter_seconds)
            self.make_room()
        self._send(self.course.say(turns[1]))

    def _batch(self, voice: Voice, kind: BatchKind, roster: Roster) -> Iterator[Cue]:
        yield self._control(voice, ControlKind(kind), Phase.START, kind)
        for body in self.course.schedule.batch(voice.group, kind, roster.listings(), roster.day):
            yield self.course.now_ns, voice, body, kind
        yield self._control(voice, ControlKind(kind), Phase.END, kind)

    def _control(
        self, voice: Voice, kind: ControlKind, phase: Phase | None = None, batch: BatchKind | None = None
    ) -> Cue:
        return self.course.schedule.control(self.course.now_ns, voice, kind, phase, batch)

    def _voice(self, number: int) -> Voice:
        for voice in sorted(self.course.voices, key=lambda voice: voice.group.mbo):
            if voice.group.number == number:
                return voice
        numbers = ", ".join(str(voice.group.number) for voice in self.course.voices)
        raise Mistake("group", f"there is no group {number!r}; this feed has {numbers}")


def check_line(line: str | None) -> None:
    if line not in (None, "A", "B"):
        raise Mistake("line", f"{line!r} is not a line: use 'A' or 'B'")
