"""Each limit on stored evidence keeps the state small, and loses no doubt."""

import pytest

from flex_schemas.records import Source
from flex_streams.rules import FeedRules
from flex_streams.rules.evidence import batches, holes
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
