"""A part of the traffic, numbered as if the rest had never been sent."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby
from operator import itemgetter

from msgspec.structs import replace

from flex_schemas import jst
from flex_schemas.addresses import CLOCK_ADDRESS, DEFAULT_PORT
from flex_schemas.capture import Datagram
from flex_schemas.markers import Belated, Clock, Resume, encode_marker
from flex_schemas.records import Phase
from flex_streams.settings import FeedProfile
from flexbus._cutting import frames, hosts
from flexbus._cutting.hosts import Piece
from flexbus._cutting.traffic import SECOND, Copy, Loss, Message, Note, Stream, Traffic

Fault = Message | Loss | Note


@dataclass(frozen=True)
class Choice:
    """The window holds `start_ns` but not `end_ns`. With no `codes`, every issue is chosen."""

    start_ns: int
    end_ns: int
    groups: frozenset[str]
    codes: frozenset[str] | None = None
    without_lines: frozenset[str] = frozenset()
    without: frozenset[Fault] = frozenset()


class Cut:
    """The datagrams of a choice, and the settings that fit them."""

    def __init__(self, traffic: Traffic, choice: Choice) -> None:
        self._traffic, self._choice = traffic, choice
        self.start_ns = max(choice.start_ns, traffic.first_ns)
        while (earlier := self._before_batches(self._before_lost_starts(self.start_ns))) < self.start_ns:
            self.start_ns = earlier
        self.losses = [one for one in traffic.losses if self._keeps(one)]
        self._witnesses = {one for loss in self.losses for one in loss.witnesses if one and self._keeps(one)}
        self.messages = [one for one in traffic.messages if self._keeps(one) and self._is_chosen(one)]
        self.notes = [one for one in traffic.notes if self._holds(one)]
        self.profile = self._profile()
        self._thinned = choice != Choice(choice.start_ns, choice.end_ns, frozenset(traffic.survey.groups))
        #: The new number of each sequence number that is kept or begins a loss, and likewise of serials.
        self.numbers: dict[Stream | int, dict[int, int]] = {}
        openings = list(self._openings())
        self._number({stream: len(phases) for stream, phases, _ in openings})
        pieces = [*(one for _, _, some in openings for one in some), *self._written(), *self._waits()]
        pieces.sort(key=itemgetter(0))
        self.datagrams = self._clocked(list(hosts.attributed(pieces, self._hosts_lines())))

    @property
    def witness_codes(self) -> frozenset[str]:
        """The issues whose own messages are beside its losses."""
        headings = (one.heading for one in self._witnesses)
        return frozenset(one.code for one in headings if one and one.code is not None and not one.foreign)

    def _holds(self, one: Fault) -> bool:
        return self.start_ns <= one.time_ns < self._choice.end_ns and one not in self._choice.without

    def _keeps(self, one: Message | Loss) -> bool:
        return (one.stream.group in self._choice.groups or not one.stream.group) and self._holds(one)

    def _is_chosen(self, message: Message) -> bool:
        codes, heading = self._choice.codes, message.heading
        chosen = codes is None or heading is None or heading.code is None or heading.code in codes
        witness = heading and heading.foreign and message in self._witnesses
        return bool(chosen or witness) and any(map(self._has, message.copies))

    def _has(self, copy: Copy) -> bool:
        return copy.line not in self._choice.without_lines and copy.datagram.time_ns < self._choice.end_ns

    def _before_lost_starts(self, start_ns: int) -> int:
        """A group's first numbers, if they were missed soon after listening began, would be a late join."""
        wait_ns = round((self._traffic.survey.profile.rules.health_check_seconds + 1) * SECOND)
        starts = [
            one.time_ns - wait_ns
            for one in self._traffic.losses
            if one.first == 1 and not one.batch and start_ns <= one.time_ns < self._choice.end_ns
            if one.stream.group in self._choice.groups and one not in self._choice.without
        ]
        return max(min([start_ns, *starts]), self._traffic.first_ns)

    def _before_batches(self, start_ns: int) -> int:
        """Half a round of batches would look like issues that the exchange left out."""
        idle_ns = self._traffic.survey.profile.rules.batch_timeout_seconds * SECOND
        times = [
            one.time_ns
            for one in self._traffic.messages
            if one.heading and one.heading.batched and one.stream.group in self._choice.groups
        ]
        after_ns = next((at for at in times if start_ns <= at < self._choice.end_ns), None)
        for time_ns in reversed([at for at in times if at < start_ns]):
            if after_ns is None or after_ns - time_ns > idle_ns:
                break
            start_ns = after_ns = time_ns
        return start_ns

    def _profile(self) -> FeedProfile:
        profile, choice = self._traffic.survey.profile, self._choice
        groups = tuple(
            group.model_copy(
                update={"lines": tuple(line for line in group.lines if line not in choice.without_lines)}
            )
            for group in profile.groups
            if group.label in choice.groups
        )
        return profile.model_copy(update={"groups": groups})

    def _hosts_lines(self) -> dict[str, dict[str, tuple[str, ...]]]:
        return {
            host: {
                group: tuple(
                    one for one in lines if hosts.line_name(host, one) not in self._choice.without_lines
                )
                for group, lines in declared.items()
                if group in self._choice.groups
            }
            for host, declared in self._traffic.declared.items()
        }

    def _waits(self) -> Iterator[Piece]:
        flights = (
            (copy.carrier.heard_ns, copy.datagram.time_ns)
            for message in self.messages
            for copy in message.copies
            if isinstance(copy.carrier, Belated) and self._has(copy)
        )
        for number, datagram, host in hosts.holds(self._traffic.vouches, flights):
            if datagram.time_ns < self._choice.end_ns:
                yield Piece(number, datagram._replace(time_ns=max(datagram.time_ns, self.start_ns)), host)

    def _openings(self) -> Iterator[tuple[Stream, list[Phase], list[Piece]]]:
        """A group that began before the window gets a communication start, and an end if it had ended."""
        for group in sorted(self._choice.groups):
            before = [state for state in self._traffic.states[group] if state.time_ns < self.start_ns]
            if not before or before[-1].message.stream.day != jst.day_of(self.start_ns):
                continue
            _, mode, ended, last = before[-1]
            first = next((one for one in self.messages if one.stream[:2] == last.stream[:2]), last)
            # A loss that no number precedes would be a late join.
            numbered = bool(last.sequence) or any(
                one.stream == first.stream and not one.batch for one in self.losses
            )
            phases = [Phase.START, Phase.END][: 1 + ended]
            lines = {copy.line: copy for copy in last.copies if not copy.carrier and self._has(copy)}
            pieces = [
                Piece(-1, Datagram(self.start_ns, *like.datagram[1:3], frame), like.host)
                for n, phase in enumerate(phases, 1)
                for frame in [frames.communication(group, n * numbered, phase, mode, first.copies[0].frame)]
                for like in lines.values()
            ]
            yield first.stream, phases * numbered, pieces

    def _number(self, leads: dict[Stream, int]) -> None:
        spans: defaultdict[Stream | int, list[tuple[int, int]]] = defaultdict(list)
        for message in self.messages:
            if message.sequence:
                spans[message.stream].append((message.sequence, message.sequence))
            if message.batch and message.heading:
                spans[message.batch].append((message.heading.serial, message.heading.serial))
        for loss in self.losses:
            spans[loss.batch or loss.stream].append((loss.first, loss.last))
        for key, some in spans.items():
            self.numbers[key] = _closed_up(some, leads.get(key, 0) if isinstance(key, Stream) else 0)

    def _written(self) -> Iterator[Piece]:
        copies = []
        for message in self.messages:
            heading = message.heading
            sequence = message.sequence and self.numbers[message.stream][message.sequence]
            serial = self.numbers[message.batch][heading.serial] if message.batch and heading else 0
            for copy in filter(self._has, message.copies):
                sound = copy.frame not in self._traffic.survey.damaged
                frame = frames.renumbered(copy.frame, message.stream.group, sequence, serial * sound)
                copies.append((copy.number, copy.nth, frame, copy))
        for number, group in groupby(sorted(copies), itemgetter(0)):
            parts = list(group)
            payload, copy = b"".join(part[2] for part in parts), parts[0][3]
            payload = encode_marker(replace(copy.carrier, payload=payload)) if copy.carrier else payload
            yield Piece(number, copy.datagram._replace(payload=payload), copy.host)
        for note in (*self.notes, *filter(self._holds, self._traffic.clocks.values())):
            yield Piece(note.number, note.datagram._replace(payload=self._spelt(note)), "")

    def _spelt(self, note: Note) -> bytes:
        """A writer that takes over a feed expects each group's next number, which in a cut is 1."""
        if isinstance(marker := note.marker, Clock):
            return self._clock(marker)
        if not isinstance(marker, Resume):
            return note.datagram.payload
        groups = (replace(one, next_sequence=1) for one in marker.groups if one.group in self._choice.groups)
        return encode_marker(replace(marker, groups=tuple(groups)))

    def _clock(self, clock: Clock) -> bytes:
        return encode_marker(replace(clock, thinned=clock.thinned or self._thinned))

    def _clocked(self, datagrams: list[Datagram]) -> list[Datagram]:
        """Clocks at the window's ends, since the rules judge only the span that a capture covers."""
        end_ns = min(self._choice.end_ns - 1, self._traffic.last_ns)
        first, last = (
            Datagram(at, CLOCK_ADDRESS, DEFAULT_PORT, self._clock(Clock(at, self._traffic.survey.source)))
            for at in (self.start_ns, end_ns)
        )
        return (
            [first] * (not datagrams or datagrams[0].time_ns > self.start_ns)
            + datagrams
            + [last] * (not datagrams or datagrams[-1].time_ns < end_ns)
        )


def _closed_up(spans: Iterable[tuple[int, int]], lead: int) -> dict[int, int]:
    """Where each span begins, once they follow one another from `lead` + 1."""
    numbers, reached, shift = {}, 0, -lead
    for first, last in sorted(spans):
        shift += max(0, first - reached - 1)
        numbers[first], reached = first - shift, max(reached, last)
    return numbers
