"""A scenario made concrete: its dates, its market, its datagrams and the truth behind them."""

import datetime
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from itertools import islice
from pathlib import Path

from flex_schemas.addresses import DEFAULT_PORT
from flex_schemas.capture import Capture, Datagram
from flex_schemas.errors import FlexError
from flex_schemas.jst import JST
from flex_schemas.market import TABLES_REPLACED, Calendar, TickTables
from flex_schemas.records import Exchange
from flex_simulator._exchange._course import Course
from flex_simulator._exchange._market import Market
from flex_simulator._truth import IssueTruth, truth_of
from flex_simulator.market import MarketDay, market_days
from flex_simulator.market._days import event_notes
from flex_simulator.market._opening import scenario_market
from flex_simulator.scenario import Scenario, ScenarioSource, load_scenario
from flex_simulator.traffic import Pipeline, Schedule, captured_days

__all__ = ["IssueTruth", "Overlay", "Simulation", "overlay", "simulate"]


class Simulation:
    """Make one with `simulate`. Equal inputs give equal bytes, on every pass."""

    def __init__(self, scenario: Scenario, port: int) -> None:
        calendar = Calendar(scenario.calendar.closed, scenario.calendar.open)
        days = [_first_day(scenario, calendar)]
        for _ in range(scenario.days):
            days.append(calendar.next_business_day(days[-1]))
        self.scenario = scenario
        #: The business days that are played.
        self.days = tuple(days[:-1])
        #: The day that the last evening's batches are for.
        self.next_day = days[-1]
        self._port = port
        self._opening, notes = scenario_market(scenario, days[0])
        #: What was invented or left out. A pass over `datagrams` adds any fault that matched nothing.
        self.notes = notes
        notes += event_notes(scenario)
        if not TickTables().in_force(days[0]):
            notes.append("used the nearest known tick tables, since those of these dates are not known")
        if days[-1] >= TABLES_REPLACED:
            notes.append(
                f"invented which issue has tick table A, B or C from {TABLES_REPLACED}, and any number "
                "for those tables that wire.tick_tables does not give"
            )
        self._layout = scenario.wire.layout_on(days[0])
        self._schedule = Schedule(scenario, self._layout, port)
        # An event that cannot happen must fail now, not after half of a run has been sent.
        deque(islice(self._market_days(), max((event.day or 0 for event in scenario.events), default=0)), 0)

    def datagrams(self) -> Iterator[Datagram]:
        """Both lines' datagrams and the clock's, in order of time. Only a day is held in memory."""
        return self._play_out(self._course(live=False))

    def _course(self, *, live: bool, ends: bool = True) -> Course:
        """The scenario's exchange at midnight before its first day."""
        market = Market(self.scenario, self._opening, self.days[0])
        return Course(self.scenario, market, self._port, live=live, ends=ends)

    def _play_out(self, course: Course) -> Iterator[Datagram]:
        yield from course.play_out()
        _note_idle_faults(course.pipeline, self.notes)

    def settings_toml(self) -> str:
        """The settings of a receiver that knows this feed's groups, lines and timetable."""
        return self.scenario.settings_toml(self._port, until=self.next_day)

    @cached_property
    def truth(self) -> Mapping[tuple[datetime.date, Exchange, str], IssueTruth]:
        """By business day, exchange and code. `next_day` is there too, as its evening batches leave it."""
        truth: dict[tuple[datetime.date, Exchange, str], IssueTruth] = {}
        for market in self._market_days():
            evening = market.day == self.next_day
            clock = datetime.time.min if evening else datetime.time.max
            truth |= truth_of(self._schedule.bodies(market, clock, evening=evening), self._layout)
        return truth

    def _market_days(self) -> Iterator[MarketDay]:
        return market_days(self._opening, self.scenario, (*self.days, self.next_day))


class Overlay:
    """A capture with a scenario's faults laid over it. Make one with `overlay`."""

    def __init__(self, scenario: Scenario, capture: Capture) -> None:
        self.scenario = scenario
        self.notes: list[str] = []
        if scenario.events:
            self.notes.append("left out the scenario's events: only its faults apply to a capture")
        self._capture = capture

    def datagrams(self) -> Iterator[Datagram]:
        """Whatever no fault touches keeps its bytes, time and destination."""
        pipeline = Pipeline(self.scenario, DEFAULT_PORT, weather=False)
        yield from pipeline.datagrams(captured_days(self._capture.datagrams(), self._capture.name))
        _note_idle_faults(pipeline, self.notes)


def simulate(
    scenario: ScenarioSource | None = None,
    *,
    issues: str | Path | None = None,
    prices: str | Path | None = None,
    date: datetime.date | None = None,
    seed: int | None = None,
    size: int | None = None,
    port: int = DEFAULT_PORT,
) -> Simulation:
    """A scenario, or a faultless day, with any of its keys replaced. Raises FlexError.

    With no date anywhere it is today in JST, or the last business day.
    """
    loaded = Scenario() if scenario is None else load_scenario(scenario)
    lists = _given(issues=issues, prices=prices)
    replaced = {"size", "new_listing", "cp932_names"} if lists else None
    market = loaded.market.model_dump(exclude_unset=True, exclude=replaced) | lists | _given(size=size)
    if size is not None and (lists or not loaded.market.invented):
        raise FlexError("a size is for an invented market; with a list, just the listed issues are sent")
    if not 0 < port < 65536:
        raise FlexError(f"port {port} is not from 1 to 65535")
    return Simulation(load_scenario(dict(loaded) | _given(market=market, date=date, seed=seed)), port)


def overlay(
    scenario: ScenarioSource,
    captures: str | Path | Iterable[str | Path],
    *,
    date: datetime.date | None = None,
    seed: int | None = None,
) -> Overlay:
    """Lay a scenario's faults over captures, merged by time. `date` is for files with no timestamps."""
    return Overlay(
        load_scenario(dict(load_scenario(scenario)) | _given(seed=seed)), Capture(captures, date=date)
    )


def _given(**keys: object) -> dict[str, object]:
    return {key: value for key, value in keys.items() if value is not None}


def _first_day(scenario: Scenario, calendar: Calendar) -> datetime.date:
    day = scenario.date or datetime.datetime.now(JST).date()
    if calendar.is_business_day(day):
        return day
    if scenario.date is None:
        return calendar.previous_business_day(day)
    nearest = f"{calendar.previous_business_day(day)} and {calendar.next_business_day(day)}"
    raise FlexError(f"{day} is not a business day; the nearest are {nearest}")


def _note_idle_faults(pipeline: Pipeline, notes: list[str]) -> None:
    for fault in pipeline.idle_faults():
        if (note := f"{fault} matched no message, so it did nothing") not in notes:
            notes.append(note)
