"""A minute of the judge, and proof that it can fail. `make prove` runs the rest."""

import dataclasses

import pytest
from msgspec.structs import replace

from flex_schemas.records import Completeness, Issue, Quality
from flex_streams.rules.alarms.ledger import Ledger
from flex_streams.rules.evidence import holes
from tests.judge.draw import draw, enumerated, small_day
from tests.judge.plan import Act, Fault
from tests.judge.shrink import shrink, tell
from tests.judge.trial import Trial

SEEDS, SHARE = 480, 20
#: Later seeds that each draw a case which the first ones do not.
RARE = (
    *(6074, 6725, 6999, 8299, 11388, 13061, 13650, 14343, 16070, 16298, 16504, 18119, 18640, 20345, 21083),
    *(21317, 21628, 21653, 24383, 25910, 27449, 27535, 27646, 28028, 28504, 29087, 38629, 38807, 41670),
)


def assert_sound(plans):
    for plan in plans:
        assert Trial(plan).breach() is None, tell(shrink(plan))


@pytest.mark.parametrize("first", range(0, SEEDS, SHARE))
def test_drawn_days(first):
    assert_sound(map(draw, range(first, first + SHARE)))


def test_drawn_days_on_which_any_gap_in_a_batch_is_taken_for_a_storm(monkeypatch):
    monkeypatch.setattr(holes, "_FEW_RANGES", 0)
    assert_sound(map(draw, range(2 * SHARE)))


@pytest.mark.parametrize("seed", RARE)
def test_rare_days(seed):
    assert_sound([draw(seed)])


@pytest.mark.parametrize(
    ("restart", "fault"),
    [
        pytest.param(27_181_080, Fault("repeat", 27_181_020, 1, 1, "B", 200_000), id="an old frame in turn"),
        pytest.param(27_181_080, Fault("alter", 27_420_040, 1, 1, "A"), id="the sound copy seems old"),
        pytest.param(27_270_000, Fault("lose", 27_300_000, 1, 1), id="the check after a loss seems old"),
    ],
)
def test_the_same_bytes_under_the_same_number_on_both_sides_of_a_restart(restart, fault):
    day = small_day()
    acts = (*day.acts, Act("restart", restart, odd=True))
    assert_sound([dataclasses.replace(day, acts=acts, faults=(fault,))])


def test_every_single_fault_on_a_small_day():
    plans = list(enumerated(1))
    assert len(plans) > 150
    assert_sound(plans)


def trusting(record):
    return replace(record, quality=Quality.OK, doubts=()) if isinstance(record, Issue) else record


def complacent(record):
    return record if isinstance(record, Issue) else replace(record, status=Completeness.COMPLETE)


def doubting(record):
    return record if isinstance(record, Issue) else replace(record, status=Completeness.PENDING)


def wordless(record):
    return replace(record, doubts=()) if isinstance(record, Issue) else record


def unmarked(record):
    return replace(record, operator=None) if isinstance(record, Issue) else record


def loyal(record):
    return trusting(record) if getattr(record, "operator", None) else record


@pytest.mark.parametrize("tamper", [unmarked, loyal])
def test_rules_that_cheat_with_loaded_prices_are_caught(tamper):
    plans = (plan for plan in map(draw, range(100)) if plan.inputs)
    breach = next(filter(None, (Trial(plan, tamper).breach() for plan in plans)))
    assert (breach.promise, "load" in breach.text) == ("safe", True)


def test_an_acknowledgement_that_mends_is_caught(monkeypatch):
    def forgive(ledger, *_):
        ledger._evidence.holes.forget(list(ledger._evidence.holes))
        ledger._evidence.changed = True

    monkeypatch.setattr(Ledger, "acknowledge", forgive)
    plans = (plan for plan in map(draw, range(200)) if plan.inputs)
    assert "acknowledgement" in next(filter(None, (Trial(plan).breach() for plan in plans))).text


@pytest.mark.parametrize(
    ("tamper", "promise"),
    [(trusting, "safe"), (complacent, "safe"), (doubting, "useful"), (wordless, "explained")],
)
def test_rules_that_cheat_are_caught_and_the_day_shrinks(tamper, promise):
    breaches = ((plan, Trial(plan, tamper).breach()) for plan in map(draw, range(100)))
    plan = next(plan for plan, breach in breaches if breach and breach.promise == promise)
    small = shrink(plan, tamper)
    assert len(small.faults) <= 2
    assert len(small.faults + small.acts) < len(plan.faults + plan.acts)
    assert tell(small, tamper).startswith(promise)
