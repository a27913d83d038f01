"""What each hole could hold: which tags, for which business day, and newer than which facts."""

from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

from msgspec.structs import replace

from flex_schemas import jst
from flex_schemas.records import BatchKind, Completeness, DoubtReason
from flex_streams.rules import _words as words
from flex_streams.rules._tags import BP, BY_BATCH, II, TAGS, Tag
from flex_streams.rules._time import NEVER
from flex_streams.rules.evidence.batches import Batch
from flex_streams.rules.evidence.holes import TAINTS, Cause, Hole
from flex_streams.rules.evidence.places import BEYOND, Place
from flex_streams.rules.evidence.record import Duty, Evidence
from flex_streams.rules.trust import owed
from flex_streams.rules.trust.narrowing import Narrowed, accounted_for

_DAMAGED, _PENDING = Completeness.DAMAGED, Completeness.PENDING
#: Stands for the group of a price that an operator loaded.
OPERATOR = ""
_LOST, _UNHEARD = DoubtReason.LOST, DoubtReason.UNHEARD
_CAUSES = {
    Cause.GAP: (_LOST, "Group {group} lost messages on every line after {since}."),
    Cause.JOIN: (_LOST, "What group {group} sent before we began to listen is not known."),
    Cause.UNREADABLE: (_LOST, "A frame on group {group} could not be read, after {since}."),
    Cause.JOURNAL: (_LOST, "Journal records from after {since} are lost, and may have held group {group}'s."),
    Cause.SILENCE: (_UNHEARD, "Group {group} fell silent after {since}, so an update may be missing."),
    Cause.NO_START: (_UNHEARD, "Group {group} was not heard when its day should have begun."),
    Cause.AWAY: (
        _UNHEARD,
        "The bridge was away after {since}, so an update on group {group} may be missing.",
    ),
    Cause.OVERFLOW: (_UNHEARD, "This host dropped datagrams after {since}, perhaps of group {group}."),
    Cause.RESTART: (_UNHEARD, "Group {group} restarted after {since}; no number shows what it sent last."),
    Cause.OLD_NUMBER: (_UNHEARD, "Group {group} sent an old number after {since}, and may have restarted."),
    Cause.DISPUTE: (DoubtReason.DISPUTED, "The lines of group {group} disagreed on it at {since}."),
    Cause.TEST: (DoubtReason.SET_ASIDE, "It may have been sent under group {group}'s test flag of {since}."),
}


class Doubt(NamedTuple):
    reason: DoubtReason
    tag: str
    evidence: str
    #: The id of the evidence behind it.
    source: str
    #: What it makes of the day's verdict, if anything.
    makes: Completeness | None = None


class Reach(NamedTuple):
    """The facts of one tag and business day that a hole touches."""

    doubt: Doubt
    group: str
    #: Of its own group: the facts between these places, and later ones with no number from before `until`.
    first: Place
    last: Place
    until: int
    #: Of other groups: the facts from before `until` and from a JST day before this one.
    others_before: int = 0
    #: It also touches the lack of a fact: in any issue, or in one that is known always to have the tag.
    any_absent: bool = False
    ordinary_absent: bool = False
    #: It touches these issues alone.
    only: frozenset[str] | None = None
    #: And also any other that lacks the fact.
    strangers: bool = False
    #: Only `until` bounds it, even among numbered facts.
    timed: bool = False
    #: What it holds may have been sent as late as this, if that is after `until`.
    sent_by: int = 0

    def outlasts(self, at: int) -> bool:
        return max(self.until, self.sent_by) >= at


class View(NamedTuple):
    """All that an issue's doubts depend on, beside its own facts."""

    reaches: dict[str, list[Reach]]
    #: The groups and kinds whose morning batch has come, and so has omitted each fact that is still older.
    mornings: frozenset[owed.Track]
    #: By tag: every group that sends its batches has sent a whole one since this time.
    listed_since: dict[str, int]


class Survey:
    """What the evidence says of one business day as a whole."""

    def __init__(
        self, evidence: Evidence, day: date, narrowed: dict[str, Narrowed], overdue: list[Duty]
    ) -> None:
        self._evidence, self.day = evidence, day
        known = evidence.days.get(day)
        #: The latest load of prices, if there is one.
        self.load = known.head.loads[-1] if known and known.head.loads else None
        self.tracks = owed.tracks_of(evidence, day)
        self.awaited = owed.awaited(evidence, day, self.tracks)
        self.overdue = [duty for duty in overdue if duty.business_day == day]
        self.round = owed.latest_round(evidence, day, self.tracks, self.awaited)
        starts = [batch.started_at for track in self.tracks.values() for batch in track]
        self._begun = min(starts, default=NEVER)
        #: Doubts on which issues there are, and which of them have a tag.
        self.of_lists: list[Doubt] = []
        #: Restarts whose last messages are assumed to have come.
        self.assumed: list[str] = []
        listed = {tag.id: self._listed_since(tag) for tag in TAGS}
        self.view = View({tag.id: [] for tag in TAGS}, frozenset(self._mornings()), listed)
        close = evidence.terms.close_of(day)
        sent_late = max(starts, default=0) >= close
        for hole in evidence.holes:
            if hole.since < close or sent_late or hole.cause in TAINTS:
                self._add_hole(hole, narrowed.get(hole.id))
        for track in self.tracks.values():
            self._add_flawed(
                [batch for batch in track if batch.flaws and not owed.losses_in(evidence, batch)]
            )
        self._add_overdue()
        self._add_stood_in()

    def is_outranked(self, hole: Hole, tag: Tag) -> bool:
        """Whether a newer list of a tag's issues has come than any that a hole could hold."""
        kinds = self._evidence.batch_kinds(hole.group, tag)
        if not kinds:
            return self.view.listed_since[tag.id] >= hole.until
        tracks = (self.tracks.get((hole.group, kind), ()) for kind in kinds)
        return all(any(owed.is_a_list(one) and owed.follows(one, hole) for one in track) for track in tracks)

    def _listed_since(self, tag: Tag) -> int:
        evidence = self._evidence
        kinds = ((label, kind) for label in evidence.labels() for kind in evidence.batch_kinds(label, tag))
        known = [(label, kind) for label, kind in kinds if kind in owed.LISTS]
        tracks = (self.tracks.get(track, ()) for track in {*known, *owed.tracks_with(self.tracks, tag)})
        starts = ([batch.started_at for batch in track if owed.is_a_list(batch)] for track in tracks)
        return min((max(some, default=0) for some in starts), default=0)

    def _mornings(self) -> Iterator[owed.Track]:
        evidence, day = self._evidence, self._evidence.days.get(self.day)
        if day is None or day.head.created_at >= jst.ms_at(self.day):  # it has nothing of the evening
            return
        come = {
            track for track, batches in self.tracks.items() if batches[-1].first.day >= self.day.toordinal()
        }
        for kind in BP.batches if self.load else ():
            senders = {track for track in (*self.tracks, *self.awaited) if track[1] is kind}
            if senders and senders <= come:
                yield OPERATOR, kind
        for label in evidence.labels() if come else ():
            for tag in TAGS:
                # A kind that a group has no batch of comes in its other one, or else in the other groups'.
                own = [(label, kind) for kind in evidence.batch_kinds(label, tag)]
                for kind in tag.batches:
                    needed = (
                        [(label, kind)] if (label, kind) in own else own or owed.tracks_with(self.tracks, tag)
                    )
                    if needed and come.issuperset(needed):
                        yield label, kind

    def _add_hole(self, hole: Hole, narrowed: Narrowed | None) -> None:
        evidence = self._evidence
        carrier = evidence.carrier(hole.group)
        if hole.growing:
            hole, narrowed = replace(hole, last=BEYOND, until=NEVER), None
        if hole.proved and not carrier.unnumbered_on:
            return
        reason, text = _CAUSES[hole.cause]
        text = text.format(group=hole.group, since=words.clock(hole.since))
        makes = _DAMAGED if hole.is_a_loss else _PENDING
        for tag in TAGS:
            doubt = Doubt(reason, tag.id, text, hole.id, makes if tag.needed else None)
            if hole.cause in TAINTS:
                self._touch(
                    Reach(doubt, hole.group, hole.first, hole.last, hole.until * (hole.cause is Cause.TEST))
                )
            elif narrowed:
                if narrowed.batch.kind in tag.batches and narrowed.batch.business_day == self.day:
                    self._add_narrowed(doubt, narrowed)
            elif hole.cause is Cause.RESTART and not evidence.terms.profile.rules.strict:
                if self._doubts_list(hole, tag) and tag.needed and evidence.may_carry(hole.group, tag):
                    self.assumed.append(text)
            elif evidence.may_carry(hole.group, tag):
                self._add_wide(doubt, hole, tag)
            elif carrier.tags and evidence.is_undeclared(hole.group):
                # Its first batch of this tag may be what was lost.
                reach = Reach(doubt, hole.group, Place(), Place(), 0, sent_by=hole.until)
                if self._could_hold_news(hole, tag):
                    self._touch(reach._replace(ordinary_absent=True))
                elif self.load and tag is BP:
                    self._touch(reach)

    def _add_wide(self, doubt: Doubt, hole: Hole, tag: Tag) -> None:
        evidence = self._evidence
        # An issue stays with one group through a JST day, unless the group has shown otherwise.
        roams = tag.id in evidence.carrier(hole.group).roams or not evidence.batch_kinds(hole.group, tag)
        last_day = evidence.terms.day_number if hole.lasts else jst.day_of(hole.until * 1_000_000).toordinal()
        on_list, news = self._doubts_list(hole, tag), self._could_hold_news(hole, tag)
        reach = Reach(doubt, hole.group, Place(), hole.last, hole.until, BEYOND.day if roams else last_day)
        self._touch(reach._replace(any_absent=on_list, ordinary_absent=news, timed=not hole.numbered))
        if on_list:
            self.of_lists.append(doubt)

    def _could_hold_news(self, hole: Hole, tag: Tag) -> bool:
        """Until a tag's batches have come, what lacks it is owed, not lost."""
        own = {(hole.group, kind) for kind in tag.batches}
        owes = own.isdisjoint(self.tracks) and not own.isdisjoint(self.awaited)
        # A timetable that is set wrongly must hide nothing, so the day's own batches count too.
        in_time = hole.until >= self._begun or self._evidence.terms.day_due(hole.until) >= self.day
        return in_time and not owes and bool(owed.tracks_with(self.tracks, tag))

    def _doubts_list(self, hole: Hole, tag: Tag) -> bool:
        return self._could_hold_news(hole, tag) and not self.is_outranked(hole, tag)

    def _add_narrowed(self, doubt: Doubt, narrowed: Narrowed) -> None:
        batch, keys, size = narrowed
        doubt = doubt._replace(evidence=f"The {batch} is not whole.")
        reach = Reach(doubt, batch.group, Place(), batch.before, batch.last_at, BEYOND.day, True, only=keys)
        self._touch(reach)
        relisted = any(
            owed.is_a_list(later)
            and later.first > batch.last
            and (later.first.day > batch.first.day or later.count >= batch.count + size)
            for later in self.tracks[batch.group, batch.kind]
        )
        if accounted_for(self._evidence, narrowed) < size and not relisted:
            self.of_lists.append(doubt)
            if len(keys) < size:  # the rest are issues that we had not heard of
                self.view.reaches[II.id][-1] = reach._replace(strangers=True)

    def _add_flawed(self, flawed: list[Batch]) -> None:
        """A batch that is not whole, with no loss to account for it, is a hole of its own."""
        for batch in flawed:
            tag = BY_BATCH[batch.kind]
            doubt = Doubt(
                _LOST, tag.id, f"The {batch} is not whole.", batch.id, _DAMAGED if tag.needed else None
            )
            later = (one for one in self.tracks[batch.group, batch.kind] if one.first > batch.first)
            on_list = not any(owed.is_a_list(one) and not one.flaws for one in later)
            reach = Reach(
                doubt, batch.group, Place(), batch.before, batch.started_at, batch.first.day, on_list
            )
            idle = self._evidence.terms.batch_timeout * (not batch.closed)
            self._touch(reach._replace(sent_by=batch.last_at + idle))
            if on_list:
                self.of_lists.append(doubt)

    def _add_overdue(self) -> None:
        """Where messages have no numbers, a whole batch can be lost with no trace but its lateness."""
        for duty in self.overdue:
            stream = self._evidence.groups.streams.get(duty.group)
            blank = self._evidence.carrier(duty.group).unnumbered_on or (stream and stream.unnumbered)
            if blank and duty.what not in ("start", "end"):
                kind = BatchKind(duty.what)
                text = f"The {words.BATCH_NAMES[kind]} batch due at {words.clock(duty.due)} may be lost."
                doubt = Doubt(_UNHEARD, BY_BATCH[kind].id, text, duty.id)
                self._touch(
                    Reach(
                        doubt, duty.group, Place(), Place(), duty.due - self._evidence.terms.grace, timed=True
                    )
                )

    def _add_stood_in(self) -> None:
        """As the morning's batch would, a load in its place omits the evening's prices that it lacks."""
        text = "The load that stands in for the morning's batch left out its BP."
        for duty in self.overdue:
            if owed.stands_in(self.load, duty) and duty.day_number == self.day.toordinal():
                doubt = Doubt(DoubtReason.OMITTED, BP.id, text, duty.id)
                self._touch(
                    Reach(doubt, duty.group, Place(), Place(duty.day_number), jst.ms_at(self.day) - 1)
                )

    def _touch(self, reach: Reach) -> None:
        self.view.reaches[reach.doubt.tag].append(reach)
