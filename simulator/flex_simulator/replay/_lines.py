"""Finds which destinations of a capture are FLEX lines, and numbers each group's."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from flex_schemas.addresses import DEFAULT_GROUPS, line_address
from flex_schemas.capture import Block, split_destination
from flex_schemas.wire import Protocol, group_label, sniff
from flex_simulator.replay._maps import Destination, ReplayError, Routes

MAX_LINES = 2048
#: As many as `line_address` has room for.
MAX_LINES_OF_A_GROUP = 24
#: Datagrams that must name one group before their line is taken to be that group's. The first may be damaged.
_VOTES = 3

Group = tuple[Protocol, int]


@dataclass(frozen=True, slots=True)
class Line:
    """One destination of the capture that carries FLEX, and where a replay sends it."""

    protocol: Protocol
    group: int
    #: 0 is line A.
    number: int
    origin: Destination
    target: Destination

    @property
    def label(self) -> str:
        return group_label(self.protocol, self.group)

    @property
    def letter(self) -> str:
        return chr(ord("A") + self.number)

    @property
    def joined_by_default(self) -> bool:
        """Whether a bridge with no groups in its settings listens at the target's address."""
        return any(self.target[0] == line_address(group, n) for group in DEFAULT_GROUPS for n in (0, 1))


def _loopback_address(group: Group, number: int) -> str:
    return line_address(group[1], number, mbo=group[0] is Protocol.MBO)


def _own_number(group: Group, address: str) -> int | None:
    """The line's number, if its address is already the one that flexbus gives it."""
    return next((n for n in range(MAX_LINES_OF_A_GROUP) if _loopback_address(group, n) == address), None)


class Lines:
    """The lines known so far, by their destination as a block's index holds it."""

    def __init__(self, routes: Routes) -> None:
        self.by_destination: dict[int, Line] = {}
        self._routes = routes
        self._numbers: defaultdict[Group, set[int]] = defaultdict(set)

    def __iter__(self) -> Iterator[Line]:
        return iter(sorted(self.by_destination.values(), key=lambda line: (line.label, line.number)))

    def discover(self, blocks: Iterable[Block]) -> list[Line]:
        """Add the lines that are new in the blocks, numbered in order of address."""
        votes: defaultdict[int, Counter[Group]] = defaultdict(Counter)
        settled = set(self.by_destination)
        for block in blocks:
            destinations = block.index[1::4]
            if settled.issuperset(destinations):
                continue
            for n, destination in enumerate(destinations):
                if destination not in settled and (sniffed := sniff(_payload(block, n))):
                    group = (sniffed.protocol, sniffed.group)
                    votes[destination][group] += 1
                    if votes[destination][group] == _VOTES:
                        settled.add(destination)
            if len(votes) + len(self.by_destination) > MAX_LINES:
                raise ReplayError(f"the capture sends FLEX to more than {MAX_LINES:,} destinations")
        groups = {destination: votes[destination].most_common(1)[0][0] for destination in sorted(votes)}
        ours_first = sorted(groups, key=lambda d: _own_number(groups[d], split_destination(d)[0]) is None)
        return [self._add(destination, groups[destination]) for destination in ours_first]

    def _add(self, destination: int, group: Group) -> Line:
        origin, taken = split_destination(destination), self._numbers[group]
        number = _own_number(group, origin[0])
        if number is None or number in taken:
            number = next((n for n in range(MAX_LINES_OF_A_GROUP) if n not in taken), None)
        if number is None:
            raise ReplayError(
                f"group {group_label(*group)} is sent to more than {MAX_LINES_OF_A_GROUP} destinations"
            )
        taken.add(number)
        target = self._routes.target(origin, _loopback_address(group, number))
        line = self.by_destination[destination] = Line(*group, number, origin, target)
        return line


def _payload(block: Block, n: int) -> bytes:
    offset, length = block.index[4 * n + 2], block.index[4 * n + 3]
    return block.data[offset : offset + abs(length)]
