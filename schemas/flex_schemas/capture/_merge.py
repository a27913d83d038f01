# cython: boundscheck=True, wraparound=False
"""Merges streams of blocks by time. Plain Python, which `_merge.pxd` types when it is compiled."""

from __future__ import annotations

from array import array
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from flex_schemas.capture._datagram import Block

#: Every pair in a merge of many files holds a block, so they are kept small.
_MERGED_BYTES = 131_072


class Stream(NamedTuple):
    """Blocks, none of them empty. They are not asked for until the merge reaches `start_ns`."""

    start_ns: int
    blocks: Iterator[Block]


def merge(streams: Sequence[Stream]) -> Stream:
    """Join streams that are sorted by their start. Each keeps its own order, and the earlier wins a tie."""
    if len(streams) == 1:
        return streams[0]
    half = len(streams) // 2
    return Stream(streams[0].start_ns, _merge_two(merge(streams[:half]), merge(streams[half:])))


def _merge_two(first: Stream, second: Stream) -> Iterator[Block]:
    # Rotated files do not overlap, so most pass through whole, and only one is open at a time.
    left = next(first.blocks, None)
    while left is not None and max(left.index[::4]) <= second.start_ns:
        yield left
        left = next(first.blocks, None)
    right = next(second.blocks, None)
    while left is not None and right is not None:
        merged, left, right = _interleave(left, right)
        yield merged
        left = left or next(first.blocks, None)
        right = right or next(second.blocks, None)
    for block, stream in ((left, first), (right, second)):
        if block is not None:
            yield block
            yield from stream.blocks


def _interleave(left: Block, right: Block) -> tuple[Block, Block, Block]:
    """Take from both until either runs out. Gives the merged block, and what remains of each."""
    index = array("q", bytes(8 * (len(left.index) + len(right.index))))
    slots, lefts, rights = index, left.index, right.index
    # The merged data is the used stretch of the left's, then that of the right's.
    left_from, right_from = _lowest_offset(lefts), _lowest_offset(rights)
    left_to, right_to = left_from, right_from
    most = _MERGED_BYTES
    i = j = 0
    while i < len(lefts) and j < len(rights) and left_to - left_from + right_to - right_from < most:
        if lefts[i] <= rights[j]:
            left_to = max(left_to, _copy(lefts, i, slots, i + j))
            slots[i + j + 2] -= left_from
            i += 4
        else:
            right_to = max(right_to, _copy(rights, j, slots, i + j))
            slots[i + j + 2] = -1 - (slots[i + j + 2] - right_from)  # placed below, once left_to is known
            j += 4
    for at in range(2, i + j, 4):
        if slots[at] < 0:
            slots[at] = left_to - left_from - 1 - slots[at]
    data = b"".join((memoryview(left.data)[left_from:left_to], memoryview(right.data)[right_from:right_to]))
    return Block(data, index[: i + j]), Block(left.data, left.index[i:]), Block(right.data, right.index[j:])


def _lowest_offset(index: array[int]) -> int:
    lowest = index[2]
    for at in range(6, len(index), 4):
        lowest = min(lowest, index[at])
    return lowest


def _copy(source: array[int], at: int, target: array[int], to: int) -> int:
    """Copy one datagram's numbers, and say where its payload ends."""
    for field in range(4):
        target[to + field] = source[at + field]
    return source[at + 2] + abs(source[at + 3])
