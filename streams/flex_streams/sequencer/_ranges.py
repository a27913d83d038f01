"""Missing sequence numbers, as a sorted list of first and last."""

from bisect import bisect_right
from operator import itemgetter


def index_of(ranges: list[tuple[int, int]], number: int) -> int | None:
    """Which range holds the number."""
    index = bisect_right(ranges, number, key=itemgetter(0)) - 1
    return index if index >= 0 and ranges[index][1] >= number else None


def take_out(ranges: list[tuple[int, int]], number: int) -> bool:
    """Take a number out of its range. False if it is in none."""
    index = index_of(ranges, number)
    if index is not None:
        first, last = ranges[index]
        rest = [(first, number - 1), (number + 1, last)]
        ranges[index : index + 1] = [part for part in rest if part[0] <= part[1]]
    return index is not None
