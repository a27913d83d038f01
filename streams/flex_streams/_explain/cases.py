"""An anomaly's evidence: the entries that raised, grew and resolved it, and the messages around them."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import timedelta

from flex_schemas import jst
from flex_schemas.errors import FlexError
from flex_schemas.records import Anomaly, AnomalyKind, AnomalyStatus, group_label, journal
from flex_streams._explain.days import JournalDay
from flex_streams._explain.records import Case, Loss
from flex_streams._explain.stories import Stories
from flex_streams.rules._trace import Turn

MOST_STEPS = 60
_MOST_LISTED = 10
#: The kinds whose cause may be a loss, which need not be of the numbers that they name.
_OF_LOSSES = {
    AnomalyKind.SEQUENCE_GAP,
    AnomalyKind.MALFORMED_MESSAGE,
    AnomalyKind.LATE_JOIN,
    AnomalyKind.LINE_DOWN,
    AnomalyKind.HEALTH_CHECK_MISSING,
    AnomalyKind.RECEIVE_OVERFLOW,
}
_MARGIN = timedelta(seconds=2)

_Found = dict[int, tuple[JournalDay, journal.Entry]]


class Cases:
    """Collects the evidence of each anomaly whose id starts with `wanted`, from the turns of `stories`."""

    def __init__(self, stories: Stories, wanted: str) -> None:
        stories.on_turn = self._take
        self._stories, self._wanted = stories, wanted
        self._anomalies: dict[str, Anomaly] = {}
        self._others: dict[str, None] = {}
        self._evidence: dict[str, _Found] = defaultdict(dict)
        self._days: dict[str, dict[JournalDay, None]] = defaultdict(dict)

    @property
    def settled(self) -> bool:
        """Whether no later day can add anything."""
        return self._wanted in self._anomalies and not self._stories.rules.open_anomaly(self._wanted)

    def case(self, where: str) -> Case:
        anomaly = self._choose(where)
        found, days = self._evidence[anomaly.id], self._days[anomaly.id]
        for day in days:
            found |= {entry.position: (day, entry) for entry in self._context(anomaly, day)}
        places = sorted(found)
        if omitted := max(0, len(places) - MOST_STEPS):
            del places[MOST_STEPS // 2 : -MOST_STEPS // 2]
        steps = tuple(self._stories.narrator.step(*found[place]) for place in places)
        losses = [loss for day in days if anomaly.kind in _OF_LOSSES for loss in self._losses(anomaly, day)]
        return Case(anomaly, steps, tuple(losses), omitted)

    def _choose(self, where: str) -> Anomaly:
        ids = [self._wanted] if self._wanted in self._anomalies else list(self._anomalies)
        if len(ids) == 1:
            return self._anomalies[ids[0]]
        if ids:
            problem = f"{len(ids):,} anomalies' ids start with {self._wanted!r}. Give more of one:"
        elif self._wanted.startswith(AnomalyKind.BRIDGE_SILENT):
            raise FlexError("bridge_silent is judged by the wall clock, so the journal has no evidence of it")
        else:
            ids = list(self._others)
            problem = f"{where} has no anomaly {self._wanted!r}{'. It has:' if ids else ', nor any other'}"
        more = [f"and {len(ids) - _MOST_LISTED:,} more"] * (len(ids) > _MOST_LISTED)
        raise FlexError("\n  ".join([problem, *ids[:_MOST_LISTED], *more]))

    def _take(self, day: JournalDay, turn: Turn) -> None:
        changed = {one.id: one for one in turn.anomalies if one.id.startswith(self._wanted)}
        self._others |= {one.id: None for one in turn.anomalies if one.id not in changed}
        for anomaly_id in list(self._anomalies)[: _MOST_LISTED + 1]:
            if current := self._stories.rules.open_anomaly(anomaly_id):
                changed[anomaly_id] = current
        for anomaly_id, now in changed.items():
            before, self._anomalies[anomaly_id] = self._anomalies.get(anomaly_id), now
            if before is None or _extent(before) != _extent(now):
                self._days[anomaly_id][day] = None
                if turn.cause and type(turn.cause) is not journal.TickEntry:
                    self._evidence[anomaly_id][turn.cause.position] = (day, turn.cause)
                if not isinstance(turn.cause, journal.MismatchEntry):
                    self._add_issues(now, day)

    def _add_issues(self, anomaly: Anomaly, today: JournalDay) -> None:
        """What had come for its one issue."""
        if (
            anomaly.issue_count == 1
            and anomaly.status is AnomalyStatus.RAISED
            and anomaly.kind not in _OF_LOSSES
        ):
            for moment in self._stories.trails.get(anomaly.business_day or today.day, {}).get(
                anomaly.issues[0], ()
            ):
                if moment.cause and moment.applied is not None:
                    self._evidence[anomaly.id][moment.cause.position] = (moment.day, moment.cause)

    def _context(self, anomaly: Anomaly, day: JournalDay) -> Iterator[journal.Entry]:
        """The messages that its entries are about or lie between, and for a silence, the last that came."""
        label, numbers = _label(anomaly), list[tuple[int, int, int]]()
        for _, entry in [one for one in self._evidence[anomaly.id].values() if one[0] is day]:
            match entry:
                case journal.GapEntry():
                    numbers.append((entry.epoch, entry.first - 1, entry.last + 1))
                case journal.ResetEntry():
                    numbers += [(entry.epoch - 1, entry.after, entry.after), (entry.epoch, 1, 1)]
                case journal.MismatchEntry() | journal.MalformedEntry() | journal.JoinEntry() if (
                    entry.sequence
                ):
                    numbers.append((entry.epoch, entry.sequence, entry.sequence))
        raised, last = jst.to_ns(anomaly.raised_at) // 1_000_000, None
        for entry in day.entries:
            if isinstance(entry, journal.MessageEntry) and label in (entry.group, None):
                last = entry if entry.at <= raised else last
                if any(
                    epoch == entry.epoch and first <= (entry.sequence or -1) <= end
                    for epoch, first, end in numbers[:MOST_STEPS]
                ):
                    yield entry
        if last and not any(entry.at <= raised for _, entry in self._evidence[anomaly.id].values()):
            yield last

    def _losses(self, anomaly: Anomaly, day: JournalDay) -> Iterator[Loss]:
        """Those of its group, from when it was raised to the last loss that it reports, or its end."""
        label, entries = _label(anomaly), [entry for _, entry in self._evidence[anomaly.id].values()]
        numbered = (journal.GapEntry, journal.MalformedEntry, journal.JoinEntry, journal.OverflowEntry)
        times = [jst.from_ms(entry.at) for entry in entries if isinstance(entry, numbered)]
        wait = timedelta(seconds=day.profile.rules.gap_wait_seconds)
        start, end = anomaly.raised_at - wait - _MARGIN, max(times, default=anomaly.at) + _MARGIN
        for loss in day.reception().losses:
            if label in (loss.group, None) and loss.missed.start <= end and start <= loss.missed.end:
                yield loss


def _label(anomaly: Anomaly) -> str | None:
    return (
        group_label(anomaly.protocol, anomaly.group)
        if anomaly.protocol and anomaly.group is not None
        else None
    )


def _extent(anomaly: Anomaly) -> object:
    return anomaly.status, anomaly.count, anomaly.last_sequence, anomaly.consequences
