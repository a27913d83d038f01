"""What the rules make of an operator's loads, withdrawals and acknowledgements."""

import pytest

from flex_schemas.addresses import CLOCK_ADDRESS
from flex_schemas.capture import Datagram
from flex_schemas.markers import LONGEST_REASON, OperatorInput, Price, encode_marker
from flex_schemas.records import Source
from flex_streams.rules import FeedRules
from flex_streams.rules.evidence.operators import MOST_LOADS
from tests.rules.edits import declared, opened
from tests.support.tape import CODES, D1, D2, Tape, ns, run

X, ABSENT = CODES[5], CODES[-1]
APART = declared(["issue_information"], ["base_price"])


class Operator:
    """Plays beside the tapes."""

    def __init__(self):
        self.given = []

    def give(self, at, action, id, on=D1, **keys):
        self.given.append((ns(on, at), OperatorInput(id, action, "Sato", "from the web site", **keys)))
        return self

    def load(self, at, base=1200, codes=CODES[:-1], day=D1, id="a", width=300, **keys):
        prices = (Price("XTKS", code, str(base), str(base - width), str(base + width), 1) for code in codes)
        return self.give(at, "load", id, business_day=day, prices=tuple(prices), **keys)

    def datagrams(self):
        for at, given in self.given:
            yield from (Datagram(at, CLOCK_ADDRESS, 51000, encode_marker(part)) for part in given.split())


def lists():
    return opened().batch(D1, "07:38", "II", D1)


def prices(**fate):
    return opened(2).batch(D1, "07:40", "BP", D1, **fate)


def play(*tapes, **keys):
    return run(*tapes, settings=APART + '\n[timetable]\nstart = "07:35"', **keys)


def state(played, code=X, day=D1):
    issue = played.issues[day, "XTKS", code]
    return issue.base_price, issue.quality, issue.operator and issue.operator.id


def trail(played):
    told = (one for one in played.findings.anomalies if one.kind == "operator_input")
    return [one.resolution for one in told if one.resolution]


def test_a_load_stands_in_for_the_owed_batch():
    assert play(lists(), opened(2)).verdicts == ["pending"]
    played = play(lists(), opened(2), Operator().load("08:00"))
    (verdict,) = played.findings.verdicts
    assert (verdict.status, verdict.basis, verdict.missing_count) == ("complete", "morning", 1)
    assert verdict.reasons[-1] == "Sato loaded 19 base prices at 08:00:00 (load a): from the web site"
    assert (state(played), state(played, ABSENT)) == ((1200, "ok", "a"), (None, "missing", None))
    issue = played.issues[D1, "XTKS", X]
    assert (issue.lower_limit, issue.upper_limit, issue.limit_kind) == (900, 1500, "normal")
    assert (issue.origins["BP"], issue.tick_ladder[0].tick) == ("capture/operator/a", 1)
    assert (played.kinds, played.resolved) == (["schedule_missed", "operator_input"], [])


def test_it_gives_no_issue_information():
    played = play(opened(), opened(2), Operator().load("08:00"))
    assert (played.verdicts, played.issues) == (["pending"], {})
    played = play(opened().batch(D1, "08:05", "II", D1), opened(2), Operator().load("08:00"))
    assert (played.verdicts, state(played)) == (["complete"], (1200, "ok", "a"))


def test_it_outranks_an_earlier_hole_and_what_it_lacks_stays_suspect():
    lossy = prices().update(D1, "07:50", X, 1100, lose="AB")
    assert play(lists(), lossy).verdicts == ["damaged"]
    played = play(lists(), lossy, Operator().load("08:00"))
    assert (state(played), state(played, ABSENT)) == ((1200, "ok", "a"), (1000, "suspect", None))
    assert played.verdicts == ["complete"]


@pytest.mark.parametrize("tape", [prices, lambda: opened(2)])
def test_a_later_hole_doubts_it(tape):
    played = play(lists(), tape().update(D1, "08:05", X, 1100, lose="AB"), Operator().load("08:00"))
    assert (state(played), played.verdicts) == ((1200, "suspect", "a"), ["damaged"])


def test_a_silence_that_lasts_doubts_it():
    played = play(lists(), opened(2, until="07:45"), Operator().load("08:00"))
    assert (state(played), played.verdicts) == ((1200, "suspect", "a"), ["pending"])


def test_it_yields_to_the_next_word_even_if_that_is_the_old_price():
    tape = prices().update(D1, "08:05", X, 1000)
    played = play(lists(), tape, Operator().load("08:00"))
    assert (state(played), state(played, CODES[0])) == ((1000, "ok", None), (1200, "ok", "a"))
    changed = [change.fields[0] for change in played.changes if change.code == X]
    assert [(field.before, field.after) for field in changed] == [("1000", "1200"), ("1200", "1000")]


def test_it_does_not_yield_to_a_late_copy_of_an_earlier_word():
    tape = prices().update(D1, "07:58", X, 1100, delay=200)
    assert state(play(lists(), tape, Operator().load("08:00"))) == (1200, "ok", "a")


def test_a_whole_batch_takes_over_and_ends_the_trail():
    played = play(lists(), opened(2).batch(D1, "08:10", "BP", D1), Operator().load("08:00"))
    assert {state(played, code) for code in CODES} == {(1000, "ok", None)}
    assert "Sato" not in " ".join(played.findings.verdicts[0].reasons)
    assert trail(played) == ["The exchange has since sent every one of its prices."]


def two_days(evening_prices, morning_prices):
    one, two = (Tape(n).open(D1, "07:35").open(D2, "07:35", "08:20", end=False) for n in (1, 2))
    one.batch(D1, "07:38", "II", D1).batch(D1, "17:35", "II", D2).batch(D2, "07:38", "II", D2)
    two.batch(D1, "07:40", "BP", D1)
    if evening_prices:
        two.batch(D1, "17:37", "BP", D2)
    if morning_prices:
        two.batch(D2, "07:40", "BP", D2, codes=morning_prices)
    return one, two


def test_an_evening_load_is_like_the_evenings_batch():
    operator = Operator().load("17:50", day=D2)
    played = play(*two_days(False, ()), operator, until=ns(D2, "07:39"))
    assert (played.verdicts[-1], played.findings.verdicts[-1].basis) == ("complete", "evening")
    assert play(*two_days(False, ()), operator).verdicts[-1] == "pending"
    played = play(*two_days(False, CODES[1:]), operator)
    assert (state(played, day=D2), state(played, CODES[0], D2)) == (
        (1000, "ok", None),
        (1200, "suspect", "a"),
    )


def test_a_morning_load_doubts_the_evening_prices_that_it_lacks():
    played = play(*two_days(True, ()), Operator().load("08:00", day=D2, on=D2))
    assert (state(played, day=D2), state(played, ABSENT, D2)) == ((1200, "ok", "a"), (1000, "suspect", None))
    assert played.verdicts[-1] == "complete"


def test_a_loaded_price_is_checked_and_mends_a_wrong_one():
    played = play(lists(), prices(), Operator().load("08:00", codes=[X], width=77))
    assert (state(played), "price_inconsistent" in played.kinds) == ((1200, "suspect", "a"), True)
    played = play(lists(), prices().update(D1, "07:50", X, 1000, 700, 1600), Operator().load("08:00"))
    assert (state(played), played.resolved) == ((1200, "ok", "a"), ["price_inconsistent"])


def test_a_withdrawal_gives_back_what_was_there():
    lossy = prices().update(D1, "07:50", X, 1100, lose="AB")
    operator = Operator().load("08:00").load("08:01", 1250, id="b").give("08:02", "withdraw", "c", target="b")
    assert state(play(lists(), lossy, operator)) == (1200, "ok", "a")
    operator.give("08:03", "withdraw", "d", target="a")
    played = play(lists(), lossy, operator)
    assert (state(played), played.verdicts) == ((1000, "suspect", None), ["damaged"])
    played = play(lists(), opened(2), operator)
    assert (state(played), played.verdicts) == ((None, "missing", None), ["pending"])
    assert trail(played).count("Sato withdrew it.") == 2


@pytest.mark.parametrize(
    ("operator", "why"),
    [
        (Operator().load("08:00", day=D2.replace(day=5)), "prices can be loaded only for 2025-06-03 and"),
        (Operator().load("08:00", codes=()), "it holds no price"),
        (Operator().give("08:00", "withdraw", "a", target="b"), "there is no such load"),
        (Operator().give("08:00", "acknowledge", "a", target="b"), "no open anomaly has that id"),
    ],
)
def test_a_refusal_changes_nothing_and_is_in_the_trail(operator, why):
    played = play(lists(), prices(), operator)
    assert played.issues == play(lists(), prices()).issues
    assert trail(played)[0].startswith(f"It was refused: {why}")


def test_an_input_that_comes_again_after_a_takeover_counts_once():
    played = play(lists(), prices(), Operator().load("08:00").give("08:01", "withdraw", "b", target="a"))
    load = next(entry for entry in played.entries if getattr(entry, "id", "") == "a")
    rules = FeedRules("f")
    rules.fold(played.entries, played.profile, Source.CAPTURE)
    rules.drain()
    again = type(load)(rules.position + 1, *(getattr(load, name) for name in load.__struct_fields__[1:]))
    assert rules.fold([again], played.profile, Source.CAPTURE)
    outputs = rules.drain()
    assert outputs.issues == outputs.anomalies == []


def test_the_most_loads_fit_in_the_tables_values():
    codes, operator = [str(1000 + n) for n in range(600)], Operator()
    for number in range(MOST_LOADS + 1):
        operator.load(f"08:{number:02}", codes=codes, id=f"{number:032}")
    played, rules = play(lists(), prices(), operator), FeedRules("f")
    assert trail(played) == [
        "It was refused: 2025-06-03 has 10 loads already, so one must be withdrawn first."
    ]
    rules.fold(played.entries, played.profile, Source.CAPTURE)
    assert max(map(len, rules.checkpoint().pages.values())) < 256 * MOST_LOADS * LONGEST_REASON / 3


def test_an_acknowledgement_annotates_and_changes_no_trust():
    lossy = prices().update(D1, "07:50", X, 1100, lose="AB")
    before = play(lists(), lossy)
    (gap,) = before.findings.raised
    operator = Operator().give("08:00", "acknowledge", "a", target=gap.id, until_ns=ns(D1, "09:00"))
    played = play(lists(), lossy, operator)
    assert (played.issues, played.findings.verdicts) == (before.issues, before.findings.verdicts)
    known = played.findings.raised[0]
    assert (known.id, known.revision, known.acknowledgement.by) == (gap.id, gap.revision + 1, "Sato")
    assert known.acknowledgement.holds_at(played.findings.last)
    assert (f"{known.acknowledgement.until:%T}", trail(played)) == ("09:00:00", ["It took effect."])
    lapsed = Operator().give("08:00", "acknowledge", "a", target=gap.id, until_ns=ns(D1, "07:59"))
    assert play(lists(), lossy, lapsed).findings.raised[0].acknowledgement is None


def test_an_anomaly_that_becomes_critical_loses_its_acknowledgement():
    def cut(frame):
        return frame[:30]

    tape = prices().update(D1, "07:50", X, 1100, A=cut).update(D1, "07:50:04", X, 1100, A=cut, B=cut)
    (mild,) = play(lists(), tape, until=ns(D1, "07:50:03")).findings.raised
    operator = Operator().give("07:50:02", "acknowledge", "a", target=mild.id)
    assert play(lists(), tape, operator, until=ns(D1, "07:50:03")).findings.raised[0].acknowledgement
    grave = play(lists(), tape, operator).findings.raised[0]
    assert (mild.severity, grave.id, grave.severity) == ("warning", mild.id, "critical")
    assert grave.acknowledgement is None
