"""Tells which capture files are one host's. A host stamps a packet once, whatever files it is put in."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from difflib import SequenceMatcher
from itertools import zip_longest
from typing import NamedTuple

from flex_streams._explain.heard import SECOND

#: Rotated files may overlap by this much, whatever they hold.
_EDGE = SECOND
#: Many files keep only microseconds.
_TICK = 1000


class File(NamedTuple):
    name: str
    start: int
    end: int
    #: For each FLEX line and for the clock: the times of what came, and the hashes of its bytes.
    #: Other traffic says nothing of hosts.
    heard: dict[Hashable, tuple[Sequence[int], Sequence[int]]]


def hosts_of(files: Iterable[File]) -> dict[str, str]:
    """Each file's host, which is named by its first file, or has no name if it is the only one."""
    hosts: list[list[File]] = []
    for file in sorted(files, key=lambda file: file.start):
        free = [host for host in hosts if not any(_disagree(file, other) for other in host)]
        if free:
            max(free, key=lambda host: SequenceMatcher(None, host[-1].name, file.name).ratio()).append(file)
        else:
            hosts.append([file])
    return {file.name: host[0].name if len(hosts) > 1 else "" for host in hosts for file in host}


def _disagree(later: File, earlier: File) -> bool:
    """Whether they hold one line at one time, and differ in what came or when."""
    start, end = later.start, min(later.end, earlier.end)
    return end - start > min(_EDGE, (later.end - start) // 2) and any(
        one != other
        for line in later.heard.keys() & earlier.heard.keys()
        for one, other in zip_longest(*(_between(*file.heard[line], start, end) for file in (later, earlier)))
    )


def _between(times: Sequence[int], digests: Sequence[int], start: int, end: int) -> Iterator[tuple[int, int]]:
    for at, digest in zip(times, digests, strict=True):
        if start // _TICK < at // _TICK < end // _TICK:
            yield at // _TICK, digest
