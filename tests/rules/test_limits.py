"""Each limit on stored evidence keeps the state small, and loses no doubt."""

from collections import Counter

import pytest

from flex_schemas.records import Source
from flex_schemas.records.journal import GapEntry
from flex_streams.rules import FeedRules
from flex_streams.rules.evidence import batches, holes
from flex_streams.rules.trust.days import Trust
from tests.rules.edits import edit
from tests.rules.test_holes import X, Y, day, doubted, issue
from tests.support.tape import CODES, D1, ns, run


def head_size(played):
    rules = FeedRules("f")
    rules.fold(played.entries, played.profile, Source.LIVE)
    return len(rules.checkpoint().head)


def test_batches_past_the_limit_do_not_grow_the_state(monkeypatch):
    monkeypatch.setattr(batches, "MOST_KEPT", 3)
    tape, sizes = day(until="07:55"), []
    for minute in range(8):
        sizes.append(head_size(run(tape.batch(D1, f"07:4{minute + 1}", "BP", D1, codes=[Y]))))
    assert sizes[-1] - sizes[1] < sizes[1] - sizes[0]


@pytest.mark.parametrize("order", [(4, 6, 8, 10, 12), (12, 10, 8, 6, 4), (8, 10, 4, 12, 6), (6, 5, 7, 4, 8)])
@pytest.mark.parametrize("most", [2, 3, 500])
def test_a_hole_of_many_runs_closes_with_its_last_message_and_no_sooner(monkeypatch, order, most):
    monkeypatch.setattr(holes, "MOST_RANGES", most)
    tape = day(until="07:52").batch(D1, "07:50", "BP", D1, 1100)
    for turn, n in enumerate(order, 1):
        edit(tape, f"07:50:00.{n:02}", delay=5 * turn)
    assert doubted(run(tape, until=ns(D1, "07:50:22"))) == [CODES[order[-1] - 1]]
    played = run(tape)
    assert (played.resolved, played.verdicts, issue(played, X).base_price) == (
        ["sequence_gap"],
        ["complete"],
        1100,
    )


@pytest.mark.parametrize("lost", [0, 1])
def test_a_certain_loss_merged_with_a_possible_one_stays_certain(monkeypatch, lost):
    monkeypatch.setattr(holes, "MOST_OF_A_CAUSE", 1)
    tape = day(blank="issue")
    for n in (0, 1):
        cut = dict.fromkeys("AB", lambda frame: frame[:80])
        tape.update(D1, f"08:0{n}", X, 1400 + n, **cut, lose="B" * (n != lost))
    assert run(tape, until=ns(D1, "08:01:20")).verdicts == ["damaged"]


def stormy(count):
    """A second price batch in which every other message is lost."""
    codes = [str(7200 + n) for n in range(count)]
    return day(codes=codes, until="07:53").batch(D1, "07:50", "BP", D1, 1100, codes, lose=codes[1::2]), codes


def test_more_gaps_in_a_batch_cost_no_more_reviews_and_lose_no_doubt(monkeypatch):
    refresh, reviews = Trust.refresh, Counter()
    monkeypatch.setattr(Trust, "refresh", lambda trust: reviews.update([count]) or refresh(trust))
    for count in (40, 400):
        tape, codes = stormy(count)
        played = run(tape)
        assert (doubted(played), played.kinds, played.verdicts) == (
            codes[1::2],
            ["sequence_gap"],
            ["damaged"],
        )
        assert played.findings.anomalies[-1].count == count // 2
    assert reviews[400] == reviews[40]


def test_no_price_is_ok_after_its_loss_while_the_gaps_go_on():
    tape, codes = stormy(400)
    played, rules = run(tape), FeedRules("f")
    quality, lost = {}, iter(codes[1::2])
    for entry in played.entries:
        rules.fold([entry], played.profile, Source.LIVE)
        quality |= {one.code: one.quality for one in rules.drain().issues}
        if isinstance(entry, GapEntry):
            assert quality[next(lost)] == "suspect"
    assert next(lost, None) is None


def test_a_gap_after_a_stormy_batch_is_judged_at_once():
    tape, codes = stormy(40)
    tape.batch(D1, "07:51", "BP", D1, 1200, codes)
    assert doubted(run(tape)) == []
    tape.update(D1, "07:52", X, 1300, lose="AB")
    assert doubted(run(tape)) == codes
