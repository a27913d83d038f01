"""The point-in-time issue master: folding, filtering, comparing and exporting."""

from flex_streams.master._diff import Difference, DifferenceKind, compare
from flex_streams.master._export import table_lines, write_csv, write_parquet
from flex_streams.master._filter import FLAGS, IssueFilter
from flex_streams.master._snapshot import Snapshot, snapshot_of_capture, snapshot_of_journal

__all__ = [
    "FLAGS",
    "Difference",
    "DifferenceKind",
    "IssueFilter",
    "Snapshot",
    "compare",
    "snapshot_of_capture",
    "snapshot_of_journal",
    "table_lines",
    "write_csv",
    "write_parquet",
]
