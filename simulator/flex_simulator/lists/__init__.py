"""Lists of issues and prices, read as people save them."""

from flex_schemas._tables import some
from flex_simulator.lists._issues import IssueList, ListedIssue, Segment, Size, read_issues
from flex_simulator.lists._prices import PriceList, read_prices

__all__ = [
    "IssueList",
    "ListedIssue",
    "PriceList",
    "Segment",
    "Size",
    "read_issues",
    "read_prices",
    "some",
]
