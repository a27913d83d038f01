"""What happens in one trial, as plain data that can be printed, shrunk and played again.

Times are milliseconds from the first day's midnight. The days are short, so that many can be played.
"""

from dataclasses import dataclass
from datetime import date

SECOND, MINUTE, DAY = 1000, 60_000, 86_400_000
#: Two days that are played, and the business day after them.
DATES = (date(2025, 6, 3), date(2025, 6, 4), date(2025, 6, 5))
TIMETABLE = {
    "start": 450,
    "issue_information": 452,
    "base_price": 453,
    "multicast_group": 453,
    "close": 460,
    "next_issue_information": 462,
    "next_base_price": 463,
    "end": 467,
}
START, CLOSE, END = (TIMETABLE[name] * MINUTE for name in ("start", "close", "end"))
#: The tags of each group's batches. A group with none carries updates to the others' prices.
LAYOUTS = {
    "one": {1: ("II", "BP", "MG")},
    "by tag": {1: ("II",), 2: ("BP",)},
    "shared": {1: ("II", "BP"), 2: ("II", "BP")},
    "shared prices": {1: ("II",), 2: ("BP",), 3: ("BP",)},
    "updates apart": {1: ("II", "BP"), 2: ()},
}


@dataclass(frozen=True)
class Act:
    """Something that the exchange does beyond its timetable.

    update: a new value of `tag` for `issues[0]`, dated a week ago if `odd`.
    list: a new issue. delist: an issue is in no later batch. move: it changes group overnight.
    resend: a batch of `issues`, or with none, of all. omit: the next batches of `tag` leave `issues` out.
    restart: a group's numbers begin again, with a communication start unless `odd`.
    test: a group flags its traffic as a test for `lasts`. stall: it sends nothing for `lasts`.
    endless: it sends no communication end.
    """

    kind: str
    at: int
    group: int = 1
    tag: str = "BP"
    issues: tuple = ()
    lasts: int = 0
    odd: bool = False


@dataclass(frozen=True)
class Fault:
    """Something that befalls what is sent from `at` until `at + lasts`.

    Of `lines` of a group: lose, delay, repeat (both `by` so long), truncate (to `by` bytes), alter.
    Of hosts: away (the bridge), overflow, expire (the journal), restore (a worker starts again).
    repair: another host offers all that was sent before.
    """

    kind: str
    at: int
    lasts: int = 1
    group: int = 0
    lines: str = "AB"
    by: int = 0


@dataclass(frozen=True)
class Input:
    """What an operator does.

    load: prices for `issues`, on the `day`th of the dates. withdraw: the load that has this `id`.
    acknowledge: one of the anomalies that are open.
    """

    kind: str
    at: int
    id: int = 0
    day: int = 0
    issues: tuple = ()

    @property
    def value(self):
        """A price that neither the exchange nor another load gives."""
        return 1400 + self.id


@dataclass(frozen=True)
class Plan:
    layout: str = "one"
    size: int = 3
    days: int = 1
    #: Which messages have no number: issue, update, control or all.
    blank: str = ""
    declared: bool = True
    production: bool = False
    strict: bool = False
    #: Health checks say when they were sent.
    timed: bool = False
    #: How far line B is behind line A.
    lag: int = 1
    #: The recording stops here.
    until: int = 2 * DAY
    acts: tuple = ()
    faults: tuple = ()
    inputs: tuple = ()
    #: Every day must end complete, with every issue ok and right.
    heals: bool = False

    def settings(self):
        names = {"II": "issue_information", "BP": "base_price", "MG": "multicast_group"}
        groups = [
            {"number": number, "carries": [names[tag] for tag in tags]}
            for number, tags in LAYOUTS[self.layout].items()
        ]
        return {
            "production": self.production,
            "groups": groups if self.declared else [],
            "timetable": {name: f"{at // 60:02}:{at % 60:02}" for name, at in TIMETABLE.items()},
            "rules": {"strict": True} if self.strict else {},
        }


def clock(at):
    return f"day {at // DAY + 1} {at % DAY // 3_600_000:02}:{at // MINUTE % 60:02}:{at % MINUTE / 1000:06.3f}"
