"""How each issue's record came to be: its messages, its doubts, and what closed them."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from datetime import date
from typing import NamedTuple, cast

from msgspec.structs import replace

from flex_schemas import jst
from flex_schemas.market import Calendar
from flex_schemas.records import Doubt, Exchange, IssueInformation, Source, Subject, journal
from flex_streams._explain.days import JournalDay, Run
from flex_streams._explain.records import Step, StepType, Story
from flex_streams._explain.steps import Narrator, differences, words_of
from flex_streams.rules._tags import read
from flex_streams.rules._trace import Grade, Trace, Turn

#: An issue keeps its first and its last moments, so that a flood about it cannot fill the memory.
MOST_MOMENTS = 400


class Moment(NamedTuple):
    at: int
    day: JournalDay
    cause: journal.Entry | None
    #: For a message about this very issue: whether it became the issue's fact.
    applied: bool | None
    grade: Grade | None


class Stories:
    """Follows the rules up to `until`, in milliseconds. It skims days too early to bear on `about`."""

    def __init__(self, feed: str, about: date | None = None) -> None:
        self.until: int | None = None
        self.on_turn: Callable[[JournalDay, Turn], None] | None = None
        self.rules = Trace(feed, self._take)
        #: By business day and key.
        self.trails: dict[date, dict[str, list[Moment]]] = defaultdict(lambda: defaultdict(list))
        self._omitted: dict[date, dict[str, int]] = defaultdict(lambda: defaultdict(int))
        self._feed, self._about, self._source = feed, about, Source.UNKNOWN
        self._since = self._reached = 0

    @property
    def narrator(self) -> Narrator:
        return Narrator(self._feed, self._source, self.until)

    def follow(self, day: JournalDay, run: Run) -> None:
        self._day, self._source, first = day, run.source, run.entries[0]
        self._since = self._since or first.at
        last = run.entries[-1].at
        self._reached = last if self.until is None else min(last, self.until)
        if run.after_loss and first.at <= self._reached:
            self.rules.report_unreadable(f"position {first.position - 1}", "it is not in the journal")
        calendar = Calendar(run.profile.calendar.closed, run.profile.calendar.open)
        if self._about and last == self._reached and calendar.next_business_day(day.day) < self._about:
            self.rules.skim(run.entries, run.profile, run.source)
        else:
            self.rules.follow(run.entries, run.profile, run.source, self.until)

    def forget(self, before: date) -> None:
        for day in [day for day in self.trails if day < before]:
            del self.trails[day]
            self._omitted.pop(day, None)

    def keys(self, day: date, code: str) -> list[str]:
        """Of a code on every exchange, Tokyo's first, or of an ISIN."""
        trails = self.trails.get(day, {})
        found = [key for key in trails if key.partition("/")[2] == code]
        found = found or [key for key in trails if any(one.isin == code for one in _information(trails[key]))]
        return sorted(found, key=lambda key: (not key.startswith(Exchange.XTKS), key))

    def story(self, day: date, key: str, narrator: Narrator | None = None) -> Story | None:
        if not (trail := self.trails.get(day, {}).get(key)):
            return None
        exchange, _, code = key.partition("/")
        name = next(_information(trail[::-1]), None)
        return Story(
            Exchange(exchange),
            code,
            name.name if name else None,
            day,
            jst.from_ms(self._since),
            jst.from_ms(self._reached),
            tuple(_steps(trail, key, narrator or self.narrator)),
            self._omitted[day].get(key, 0),
        )

    def _take(self, turn: Turn) -> None:
        for (day, key), grade in turn.grades.items():
            if (day, key) != turn.subject:
                self._note(day, key, Moment(turn.at, self._day, turn.cause, None, grade))
        if turn.subject:
            moment = Moment(turn.at, self._day, turn.cause, turn.applied, turn.grades.get(turn.subject))
            self._note(*turn.subject, moment)
        if self.on_turn:
            self.on_turn(self._day, turn)

    def _note(self, day: date, key: str, moment: Moment) -> None:
        trail = self.trails[day][key]
        trail.append(moment)
        if len(trail) > MOST_MOMENTS:
            del trail[MOST_MOMENTS // 2]
            self._omitted[day][key] += 1


def _body(moment: Moment) -> Subject:
    return read(cast(journal.MessageEntry, moment.cause).frame, moment.day.profile.layout)


def _information(trail: list[Moment]) -> Iterator[IssueInformation]:
    bodies = (_body(moment) for moment in trail if moment.applied)
    return (body for body in bodies if isinstance(body, IssueInformation))


def _steps(trail: list[Moment], key: str, narrator: Narrator) -> list[Step]:
    steps: list[Step] = []
    held: dict[type, Subject] = {}
    #: The doubts that are open, each with the place of the step that opened it.
    doubts: dict[Doubt, int] = {}
    quality = None
    for moment in trail:
        cause, grade, first = moment.cause, moment.grade, len(steps)
        if cause and moment.applied is not None:
            steps.append(_message(narrator.step(moment.day, cause), moment, held))
        elif isinstance(cause, journal.OperatorEntry):
            steps.append(_input(narrator.step(moment.day, cause), cause, key))
        if grade:
            doubts, quality = _turn_doubts(steps, doubts, moment, grade, narrator), grade.quality
        steps[first:] = [replace(step, quality=quality) for step in steps[first:]]
    return steps


def _message(step: Step, moment: Moment, held: dict[type, Subject]) -> Step:
    body = _body(moment)
    if not moment.applied:
        return replace(step, text=f"{step.text} It was not applied.")
    before, held[type(body)] = held.get(type(body)), body
    changes = tuple(one for one in differences(before, body) if one.field != "serial") if before else ()
    return replace(
        step, text=step.text + " It repeats what was held." * bool(before and not changes), changes=changes
    )


def _input(step: Step, entry: journal.OperatorEntry, key: str) -> Step:
    loaded = [one for one in entry.prices if f"{one.exchange}/{one.code}" == key]
    prices = (
        f" Base price {one.base_price}, limits {one.lower_limit} to {one.upper_limit}." for one in loaded
    )
    return replace(step, text=step.text + "".join(prices))


def _turn_doubts(
    steps: list[Step], before: dict[Doubt, int], moment: Moment, grade: Grade, narrator: Narrator
) -> dict[Doubt, int]:
    """A doubt goes on though its words change as its hole grows, or it comes to name an anomaly."""
    now = {doubt: before.pop(doubt) for doubt in grade.doubts if doubt in before}
    at, opened = jst.from_ms(moment.at), []
    for doubt in dict.fromkeys(doubt for doubt in grade.doubts if doubt not in now):
        alike = (old for old in before if (old.tag, old.reason) == (doubt.tag, doubt.reason))
        if old := next(
            (old for old in alike if doubt.evidence == old.evidence or doubt.anomaly == old.anomaly), None
        ):
            place = now[doubt] = before.pop(old)
            if (told := steps[place].doubt) and not told.anomaly:
                steps[place] = replace(steps[place], doubt=replace(told, anomaly=doubt.anomaly))
        else:
            opened.append(doubt)
    cause = narrator.id_of(moment.day, moment.cause) if before or opened else None
    for doubt in before:
        by = words_of(moment.cause, moment.day.profile.layout) if moment.applied is None else "that message"
        text = f"The doubt on {_subject(doubt)} was closed by {by}."
        steps.append(Step(type=StepType.DOUBT_CLOSED, at=at, text=text, doubt=doubt, cause=cause))
    for doubt in opened:
        now[doubt], text = len(steps), f"Doubt on {_subject(doubt)}: {doubt.evidence.rstrip('.')}."
        steps.append(Step(type=StepType.DOUBT, at=at, text=text, doubt=doubt, cause=cause))
    return now


def _subject(doubt: Doubt) -> str:
    return f"{doubt.tag or 'the issue'} ({doubt.reason.replace('_', ' ')})"
