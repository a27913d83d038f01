"""The benchmarks' own arithmetic and comparison. Nothing here is timed."""

import pytest

from benchmarks.bench import Bench, OutputsDiffer, Ratio, require_equal
from benchmarks.scan import huge_capture
from flex_schemas.capture import Capture
from flex_streams.check import check
from flex_streams.sequencer import capture_entries
from flex_streams.settings import FeedProfile


@pytest.mark.parametrize(
    ("ratio", "ending"),
    [
        (Ratio("w", "b", 10, 2, 5), "| 5.0x | 5x | met |"),
        (Ratio("w", "b", 1, 4, 0.5), "| 25% | 50% | MISSED |"),
        (Ratio("w", "b", 1, 4, None), "| 25% | |  |"),
        (Ratio("w", "b", 1000, 600, 0.5, "a second"), "| 60% | 50% | met |"),
        (Ratio("w", "b", 1, 3, 2, "ms", of_times=True), "| 3.00x the time | within 2x | MISSED |"),
    ],
)
def test_a_row_says_whether_its_target_is_met(ratio, ending):
    assert str(ratio).endswith(ending)


@pytest.mark.parametrize(("ours", "theirs"), [([1], [2]), ([], [])])
def test_different_or_empty_outputs_are_no_comparison(ours, theirs):
    with pytest.raises(OutputsDiffer):
        require_equal("the outputs", ours, theirs)


def test_the_huge_capture_is_a_faultless_day():
    with Bench(quick=True) as bench:
        path, _ = huge_capture(bench, 2)
        findings = check(capture_entries(Capture(path), FeedProfile()), FeedProfile())
    assert not findings.anomalies
    assert findings.counts.skipped == 12_000
    assert findings.counts.duplicates == findings.counts.skipped + findings.counts.published
