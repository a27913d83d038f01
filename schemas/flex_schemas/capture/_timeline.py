"""Gives FLEX Historical text, which has no timestamps, its days and times.

A first pass reads only control messages and business days. It splits the text into stretches, one for each
day or group that follows another, and finds the offsets at which the clock moves.
"""

import re
from array import array
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date

from flex_schemas.capture._limits import MAX_FILES, MAX_HISTORICAL_TIMES, CaptureError
from flex_schemas.wire import layouts

_MINUTE_MS = 60_000
_NOON_MS = 12 * 60 * _MINUTE_MS
#: Until the earliest close that the exchange has kept, a batch is for the day on which it is sent.
_CLOSE_MS = 15 * 60 * _MINUTE_MS
_MORNING_BATCH_MS = (7 * 60 + 38) * _MINUTE_MS
_EVENING_BATCH_MS = (17 * 60 + 35) * _MINUTE_MS
#: Clocks of groups, and times given only to the minute, differ by less than this.
_TOLERANCE_MS = 2 * _MINUTE_MS
_MAX_DAYS_KEPT = 8

_HEADER_BYTES = layouts.HEADER_SIZE - len(layouts.DC2)
_LONGEST_MATCH_BYTES = layouts.HEADER_SIZE + max(layout.size for layout in layouts.TAG_LAYOUTS)
_BEFORE_DAY = {
    b"%s.{%d}" % (layout.tag.encode(), one.offset - len(layout.tag))
    for layout in layouts.TAG_LAYOUTS
    for one in layout.fields
    if one.name == "business_day"
}
_SAME_DAY = tuple(layouts.DC2 + layout.tag.encode() for layout in layouts.TAG_LAYOUTS if layout.same_day)
_TAG = re.compile(
    rb"\x12(?:LC...(?P<phase>.)(?P<time>[ \d]{6,9})\x11|(?:%s)(?P<day>\d{8}))"
    % b"|".join(sorted(_BEFORE_DAY))
)
_TIME = re.compile(rb"([01]\d|2[0-3])([0-5]\d)(?:([0-5]\d)(\d{3})?)? *")


@dataclass(slots=True)
class Stretch:
    """Text from `start` to `end`, in which the time of day is `times_ms[n]` from `offsets[n]` on."""

    start: int
    end: int | None = None
    offsets: "array[int]" = field(default_factory=lambda: array("q"))
    times_ms: "array[int]" = field(default_factory=lambda: array("q"))
    #: Business days, as written, of messages that are for their own day, and of any message.
    own_days: set[bytes] = field(default_factory=set)
    all_days: set[bytes] = field(default_factory=set)

    def stated_dates(self) -> set[date]:
        """The days that its messages say it is. It is certain only if there is one."""
        return _dates(self.own_days)

    def usual_time_ms(self, day: date) -> int:
        """For text with no time in it: when its batch is usually sent."""
        days = _dates(self.all_days)
        return _EVENING_BATCH_MS if days and min(days) > day else _MORNING_BATCH_MS


def _dates(written: set[bytes]) -> set[date]:
    dates = set()
    for text in written:
        with suppress(ValueError):
            dates.add(date(int(text[:4]), int(text[4:6]), int(text[6:])))
    return dates


def _time_ms(text: bytes) -> int | None:
    if not (match := _TIME.fullmatch(text)):
        return None
    hours, minutes, seconds, milliseconds = map(int, match.groups(b"0"))
    return ((hours * 60 + minutes) * 60 + seconds) * 1000 + milliseconds


def _tags(chunks: Iterable[bytes]) -> Iterator[tuple[int, bytes, re.Match[bytes]]]:
    """The offset and header of each frame that tells a time or a day, and its tag."""
    rest, base, seen_to = b"", 0, 0
    for chunk in chunks:
        data = rest + chunk
        for tag in _TAG.finditer(data, _HEADER_BYTES):
            at = tag.start() - _HEADER_BYTES
            if base + at >= seen_to and data[at] == 0x11:
                seen_to = base + at + 1
                yield base + at, data[at : tag.start()], tag
        rest = data[-_LONGEST_MATCH_BYTES:]
        base += len(data) - len(rest)


def survey(name: str, chunks: Iterable[bytes]) -> list[Stretch]:
    """The stretches of one text, in the order in which they are stored."""
    stretches = [Stretch(0)]
    stretch = stretches[0]
    groups: set[bytes] = set()
    early_days: set[bytes] = set()  # met before the stretch's first time
    opened_at: int | None = None  # the first communication start since the last time
    times = 0
    for offset, header, tag in _tags(chunks):
        if day := tag["day"]:
            _keep(stretch.all_days, day)
            if tag[0].startswith(_SAME_DAY) or (stretch.times_ms and stretch.times_ms[-1] < _CLOSE_MS):
                _keep(stretch.own_days, day)
            elif not stretch.times_ms:
                _keep(early_days, day)
            continue
        if header[18:21] == b"900" and tag["phase"] == b"1" and opened_at is None:
            opened_at = offset
        if (time_ms := _time_ms(tag["time"])) is None:
            continue
        group = header[7:10]
        went_back = bool(stretch.times_ms) and time_ms < stretch.times_ms[-1] - _TOLERANCE_MS
        if went_back and (opened_at is not None or (group not in groups and _is_settled(stretch))):
            stretch.end = offset if opened_at is None else opened_at
            stretches.append(stretch := Stretch(stretch.end))
            groups.clear()
        if not stretch.times_ms and time_ms < _NOON_MS:
            stretch.own_days |= early_days
        if not stretch.times_ms or time_ms != stretch.times_ms[-1] or len(stretch.times_ms) < 3:
            stretch.offsets.append(offset)
            stretch.times_ms.append(time_ms)
            times += 1
        if group.isdigit():
            groups.add(group)
        early_days.clear()
        opened_at = None
        if times > MAX_HISTORICAL_TIMES or len(stretches) > MAX_FILES:
            raise CaptureError(
                f"{name} holds more than {MAX_HISTORICAL_TIMES:,} times of day, or more than {MAX_FILES:,} "
                "days and groups one after another; split it"
            )
    for stretch in stretches:
        _steady(stretch)
    return stretches


def _keep(days: set[bytes], day: bytes) -> None:
    if len(days) < _MAX_DAYS_KEPT:
        days.add(day)


def _is_settled(stretch: Stretch) -> bool:
    """Whether the last time is borne out by the one before, and so is not a stray."""
    times = stretch.times_ms
    return len(times) > 1 and abs(times[-1] - times[-2]) <= _TOLERANCE_MS


def _steady(stretch: Stretch) -> None:
    """Keep the times that move the clock forward, but not a stray one that its neighbours contradict."""
    offsets, times = array("q"), array("q")
    for n, time_ms in enumerate(stretch.times_ms):
        following = stretch.times_ms[n + 1 : n + 3]
        floor_ms = times[-1] if times else -1
        stray = bool(following) and all(floor_ms <= later < time_ms - _TOLERANCE_MS for later in following)
        if time_ms > floor_ms and not stray:
            offsets.append(stretch.offsets[n])
            times.append(time_ms)
    stretch.offsets, stretch.times_ms = offsets, times
