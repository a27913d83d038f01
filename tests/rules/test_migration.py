"""Table state of format 1 goes on as if today's rules had folded the day, with no journal to help.

`v1_states.json` holds what the release of that format stored for each case, at the case's time.
"""

import json
from base64 import b64decode
from datetime import timedelta
from pathlib import Path

import pytest

from flex_schemas.records import Source
from flex_streams.rules import FeedRules
from tests.support.tape import CODES, D1, DECLARED, Tape, bp, ns, run, subject

X = CODES[5]


def day(**keys):
    return Tape(**keys).open(D1, "07:10", "08:00", end=False).batch(D1, "07:38", "II", D1)


def priced(**keys):
    return day(**keys).batch(D1, "07:40", "BP", D1)


def mended(tape):
    return tape.batch(D1, "07:55", "II", D1).batch(D1, "07:56", "BP", D1, 1100)


def other_price(frame):
    return frame.replace(b"11000000", b"11010000")


CASES = {
    "inside a batch": (priced(), "07:40:00.100", ""),
    "a gap in a batch": (day().batch(D1, "07:40", "BP", D1, late=[X]), "07:40:02", DECLARED),
    "a lost update": (mended(priced().update(D1, "07:45", X, 1100, lose="AB")), "07:50", ""),
    "a silence": (mended(priced().lose(D1, "07:44", "07:52")), "07:49", DECLARED),
    "a dispute": (mended(priced().update(D1, "07:45", X, 1100, B=other_price)), "07:50", ""),
    "a wrong day": (priced().add(ns(D1, "07:45"), 401, bp(D1 - timedelta(7), 1100), subject(X)), "07:50", ""),
    "a wrong price": (mended(priced().update(D1, "07:45", X, 1100, 1, 9)), "07:50", ""),
    "a wrong price not yet reported": (mended(priced().update(D1, "07:45", X, 1100, 1, 9)), "07:45:01", ""),
    "half an issue": (mended(day().batch(D1, "07:40", "BP", D1, codes=CODES[1:])), "07:50", ""),
    "an overdue batch": (mended(day()), "07:50", DECLARED),
    "no numbers": (mended(day(blank="issue").batch(D1, "07:40", "BP", D1, lose=[X])), "07:50", ""),
    "a test flag": (priced().flag_test(D1, "07:49:30"), "07:50", "production = true\n" + DECLARED),
}


def played(name):
    """The whole run, and its entries before the case's time and after."""
    tape, cut, settings = CASES[name]
    whole = run(tape, settings=settings)
    at = sum(entry.at * 10**6 < ns(D1, cut) for entry in whole.entries)
    return whole, whole.entries[:at], whole.entries[at:]


def state(rules):
    outputs, verdict = rules.drain(), rules.status().verdict(D1)
    today = [one for one in outputs.issues if one.business_day == D1]
    issues = {one.code: (one.base_price, one.quality, one.anomalies) for one in today}
    return issues, verdict.status, verdict.anomalies, rules.status().open_anomalies, outputs.anomalies


@pytest.mark.parametrize("name", CASES)
def test_it_goes_on_as_if_folded_afresh(name):
    whole, before, after = played(name)
    stored = json.loads(Path(__file__).with_name("v1_states.json").read_text())[name]
    migrated = FeedRules.restore(
        "f", b64decode(stored["head"]), lambda page: b64decode(stored["pages"][page])
    )
    fresh = FeedRules("f")
    fresh.fold(before, whole.profile, Source.LIVE)
    ours, theirs = state(migrated), state(fresh)
    if name == "a wrong day":  # format 1 kept no trace of it on the day that was due
        assert (ours[0].keys(), ours[3]) == (theirs[0].keys(), theirs[3])
        return
    assert ours[:4] == theirs[:4]
    checkpoint = migrated.checkpoint()
    migrated = FeedRules.restore("f", checkpoint.head, checkpoint.pages.__getitem__)
    for rules in (migrated, fresh):
        rules.fold(after, whole.profile, Source.LIVE)
    ours, theirs = state(migrated), state(fresh)
    assert ours[:4] == theirs[:4]
    assert {(one.id, one.status) for one in ours[4]} - {
        (one.id, "raised") for one in whole.findings.raised
    } == {(one.id, one.status) for one in theirs[4] if one.status == "resolved"}
