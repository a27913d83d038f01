"""A first reading of a capture: what the rules find in it, and what the sequencer decided."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import date

from flex_schemas.capture import Block, Capture, Datagram
from flex_schemas.errors import FlexError
from flex_schemas.records import Anomaly, journal
from flex_streams.check import Findings, check
from flex_streams.sequencer import Sequencer, capture_entries
from flex_streams.sequencer._opened import Opened
from flex_streams.settings import FeedProfile

_MOST_LISTED = 10


class Survey:
    def __init__(self, capture: Capture, profile: FeedProfile) -> None:
        self.capture, self.profile = capture, profile
        self.losses: list[journal.GapEntry | journal.JoinEntry] = []
        #: When each group's numbering began again, in nanoseconds.
        self.restarts: defaultdict[tuple[date, str], list[int]] = defaultdict(list)
        #: The bytes of each frame that could not be read.
        self.damaged: set[bytes] = set()
        #: The day, group and number of each message that is beside a loss, or that has a damaged copy.
        self.witnesses: set[tuple[date, str, int]] = set()
        self.groups = {group.label for group in profile.groups}
        opened = Opened(capture)
        self.source, self.first_ns = opened.source, opened.first_ns
        self.findings = check(
            capture_entries(opened.capture, profile), profile, observe=lambda entries, _: self._note(entries)
        )

    def anomaly(self, name: str) -> Anomaly:
        """The one with this id, or the only one whose id begins so."""
        raised = self.findings.raised
        found = [one for one in raised if one.id == name] or [
            one for one in raised if one.id.startswith(name)
        ]
        if len(found) == 1:
            return found[0]
        ids = [one.id for one in found or raised]
        more = [f"and {len(ids) - _MOST_LISTED:,} more"] * (len(ids) > _MOST_LISTED)
        listed = "\n  ".join(["", *ids[:_MOST_LISTED], *more]) if ids else " none"
        if found:
            raise FlexError(f"--anomaly {name} fits {len(found):,} anomalies:{listed}")
        raise FlexError(
            f"{self.capture.name} does not raise {name} with these settings; an alarm from a live feed may "
            f"need that feed's --config. It raises:{listed}"
        )

    def _note(self, entries: list[journal.Entry]) -> None:
        for entry in entries:
            match entry:
                case journal.MessageEntry():
                    pass
                case journal.GapEntry() | journal.JoinEntry():
                    self.losses.append(entry)
                    first, last = lost_numbers(entry)
                    day = journal.day_of_position(entry.position)
                    self.witnesses |= {(day, entry.group, first - 1), (day, entry.group, last + 1)}
                case journal.ResetEntry():
                    day = journal.day_of_position(entry.position)
                    self.restarts[day, entry.group].append(entry.at * 1_000_000)
                case journal.MalformedEntry():
                    self.damaged.add(entry.fault.raw)
                    if entry.group and entry.sequence:
                        day = journal.day_of_position(entry.position)
                        self.witnesses.add((day, entry.group, entry.sequence))
                case journal.LineEntry():
                    self.groups.add(entry.group)


def lost_numbers(entry: journal.GapEntry | journal.JoinEntry) -> tuple[int, int]:
    return (entry.first, entry.last) if isinstance(entry, journal.GapEntry) else (1, entry.sequence - 1)


def findings_of(datagrams: Iterable[Datagram], profile: FeedProfile) -> Findings:
    """What `check` would find in a file of these."""
    sequencer = Sequencer(profile)
    return check([sequencer.feed(Block.of(datagrams)) + sequencer.finish()], profile)
