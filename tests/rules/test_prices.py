"""Which limits and identifiers are believed, and what a wrong one does to its issue."""

from decimal import Decimal

import pytest

from flex_schemas.records import PriceKind
from tests.rules.test_issues import play
from tests.support.traffic import information, price

NEW = {"price_kind": PriceKind.CENTRE}
FINE_TICKS = {"base": "850.1", "tick_table": 3}
UNKNOWN_TICKS = {"base": 2933, "tick_table": 77}


def judged(*frames):
    played = play(*frames)
    (issue,) = played.issues.values()
    return issue.limit_kind, issue.quality, *(anomaly.severity for anomaly in played.findings.raised)


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"limits": (700, 1300)}, ("normal", "ok")),
        ({"base": 1, "limits": (1, 31)}, ("normal", "ok")),
        ({"base": 3000, "limits": (200, 3700)}, ("widened", "ok")),
        ({"base": 6000, "limits": (4500, 7000)}, ("unverified", "suspect", "critical")),
        ({"base": 4002, "limits": (3302, 4705)}, ("unverified", "suspect", "critical")),
        ({**FINE_TICKS, "limits": (700, "1000.5")}, ("unverified", "suspect", "critical")),
        ({**FINE_TICKS, "limits": (701, "1000.5")}, ("unverified", "suspect", "critical")),
        ({**UNKNOWN_TICKS, "limits": (2433, 3435)}, ("normal", "ok", "warning")),
        ({**UNKNOWN_TICKS, "base": 4002, "limits": (3302, 4702)}, ("normal", "ok", "warning")),
        ({**UNKNOWN_TICKS, "limits": (2433, 3440)}, ("unverified", "suspect", "warning", "critical")),
        ({**UNKNOWN_TICKS, "base": 999, "limits": (849, 1150)}, ("normal", "ok", "warning")),
        ({**FINE_TICKS, "limits": ("250.1", "1000.5")}, ("widened", "ok")),
        ({**FINE_TICKS, "limits": (250, "1000.5")}, ("unverified", "suspect", "critical")),
        ({**FINE_TICKS, "limits": ("700.1", "1450.5")}, ("widened", "ok")),
        ({**FINE_TICKS, "limits": ("700.1", 1451)}, ("unverified", "suspect", "critical")),
        ({**NEW, **FINE_TICKS, "limits": ("212.5", 3401)}, ("new_listing", "ok")),
        ({**NEW, **FINE_TICKS, "limits": (212, 3401)}, ("new_listing", "ok", "info")),
        ({**NEW, **FINE_TICKS, "limits": ("212.5", 3405)}, ("new_listing", "ok", "info")),
        ({**NEW, "limits": (250, 4000)}, ("new_listing", "ok")),
        ({**NEW, "limits": (249, 4000)}, ("new_listing", "ok", "info")),
        ({**NEW, "limits": (251, 4000)}, ("new_listing", "ok", "info")),
        ({**NEW, "limits": (250, 3995)}, ("new_listing", "ok", "info")),
        ({**NEW, "limits": (250, 4005)}, ("new_listing", "ok", "info")),
    ],
)
def test_limits_are_held_to_the_markets_rules(fields, expected):
    assert judged(information(2), price(3, **fields)) == expected


@pytest.mark.parametrize(
    ("limits", "kind"), [((1, 10000), "widened"), ((1, 8000), "unverified"), ((2, 7000), "unverified")]
)
def test_a_coming_delisting_excuses_only_a_lower_limit_of_one_yen(limits, kind):
    assert judged(information(2, to_be_delisted=True), price(3, base=6000, limits=limits))[0] == kind


@pytest.mark.parametrize("bond", [{"code": "900027266"}, {"classification_code": "0211"}])
@pytest.mark.parametrize(
    ("limits", "quality"),
    [((100, 100), "ok"), ((95, 107), "ok"), ((0, 105), "suspect"), ((95, 99), "suspect")],
)
def test_a_bond_is_checked_only_for_order(bond, limits, quality):
    verdict = judged(information(2, **bond), price(3, base=100, limits=limits, **bond))
    assert verdict[1:] == ((quality,) if quality == "ok" else (quality, "critical"))


def test_a_code_of_five_characters_is_no_bond():
    wrong = price(3, "25935", limits=(700, 1400))
    assert judged(information(2, "25935"), wrong) == ("unverified", "suspect", "critical")


@pytest.mark.parametrize("blank", ["base_price", "lower_limit", "upper_limit"])
def test_one_blank_price_leaves_the_issue_missing(blank):
    assert judged(information(2), price(3, **{blank: None}))[:2] == ("not_received", "missing")


def test_a_misfit_says_what_was_expected_and_which_limit_is_off_its_tick():
    (anomaly,) = play(price(2, limits=(700, Decimal("1000.3")), **FINE_TICKS)).findings.raised
    assert "should be 700.1 to 1000.5; 1000.3 is off its tick." in anomaly.message


def test_a_wrong_code_doubts_a_stock_but_not_a_bond():
    assert judged(information(2, "12E4"), price(3, "12E4")) == ("normal", "suspect", "warning")
    assert judged(information(2, "9000272E6"), price(3, "9000272E6")) == ("normal", "ok", "info")


def test_an_issue_lists_each_of_its_own_faults():
    (issue,) = play(information(2, isin="JP3633400002"), price(3, limits=(700, 1400))).issues.values()
    assert [(doubt.reason, doubt.tag) for doubt in issue.doubts] == [("invalid", "II"), ("invalid", "BP")]


@pytest.mark.parametrize(
    ("frames", "evidence"),
    [
        (
            [information(2), price(3, limits=(700, 1400), tick_table=77)],
            "Limits 700 to 1400 on a base of 1000 should be 700 to 1300, or the ticks next to those.",
        ),
        (
            [information(2), price(3, limits=("700.5", "1300.5"))],
            "Limits 700.5 to 1300.5 on a base of 1000 should be 700 to 1300; 700.5 is off its tick; "
            "1300.5 is off its tick.",
        ),
        (
            [information(2, isin="JP3633400002"), price(3)],
            "ISIN JP3633400002 is invalid: position 12: the check digit is 2, but the rest gives 1.",
        ),
        (
            [information(2, "12E4"), price(3, "12E4")],
            "Its code is invalid: '12E4': position 3: a stock's name code has a digit here, not 'E'; "
            "letters go second or fourth.",
        ),
    ],
)
def test_a_doubt_says_what_is_wrong_with_the_value(frames, evidence):
    (issue,) = play(*frames).issues.values()
    assert [doubt.evidence for doubt in issue.doubts] == [evidence]


def test_a_blank_price_is_reported_as_that():
    (anomaly,) = play(information(2), price(3, base_price=None)).findings.raised
    assert ": its base price or a limit is blank." in anomaly.message
