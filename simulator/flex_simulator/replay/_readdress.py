# cython: boundscheck=True, wraparound=False
"""Replay's per-packet loop. Plain Python, which `_readdress.pxd` types when it is compiled."""

from __future__ import annotations

from array import array

from flex_schemas.capture import Block
from flex_schemas.markers import MARKER_PREFIX

#: The target of a FLEX line that is not to be sent.
NOT_CHOSEN = -1


def readdress(
    block: Block, targets: dict[int, int], start_ns: int, end_ns: int, most: int, clock_destination: int
) -> tuple[Block, int, int, int, int]:
    """Up to `most` datagrams of the window, at their targets, and the markers among them.

    Also gives how many were kept, not chosen, not FLEX, and markers.
    """
    index = array("q", block.index)
    numbers, data = index, block.data
    filled = kept = not_chosen = not_flex = markers = 0
    marker_start = MARKER_PREFIX[0]
    for at in range(0, len(numbers), 4):
        if kept == most:
            break
        offset, length = numbers[at + 2], abs(numbers[at + 3])
        in_window = start_ns <= numbers[at] < end_ns
        if (
            length
            and data[offset] == marker_start
            and data.startswith(MARKER_PREFIX, offset, offset + length)
        ):
            markers += 1
            target = clock_destination
        else:
            known = targets.get(numbers[at + 1])
            if known is None:
                not_flex += 1
                continue
            target = known
            if target < 0 or not in_window:
                not_chosen += 1
                continue
            kept += 1
        if in_window:
            numbers[filled] = numbers[at]
            numbers[filled + 1] = target
            numbers[filled + 2] = offset
            numbers[filled + 3] = length
            filled += 4
    return Block(data, index[:filled]), kept, not_chosen, not_flex, markers
