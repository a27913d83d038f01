"""The cases. A function's name is its case's, and its docstring tells a user what is sent.

A checkpoint accepts every safe answer: the right values, or no trust. It demands trust only where nothing can
be missing, and every case has one that does, so a handler that trusts nothing fails them all.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date

from msgspec.structs import replace

from flex_schemas.records import Exchange
from flexbus._grading.protocol import PRICES
from flexbus._grading.script import Script

_Play = Callable[[], Script]


@dataclass(frozen=True)
class Case:
    name: str
    topic: str
    story: str
    play: _Play


CASES: dict[str, Case] = {}


def _case(topic: str) -> Callable[[_Play], None]:
    def add(play: _Play) -> None:
        name = play.__name__.replace("_", "-")
        CASES[name] = Case(name, topic, " ".join((play.__doc__ or "").split()), play)

    return add


def _opened(*issues: Mapping[str, object], **keys: object) -> Script:
    day = Script(*issues, **keys)
    day.morning()
    return day


def _flagged(on: date) -> Script:
    statuses = {"1301": "to_be_delisted", "2593": "examination"}
    return _opened(
        {"code": "6758", "on_alert": True},
        {"code": "7203", "ex_rights": ["dividend", "new_shares", "other"]},
        {"code": "7974", "ex_rights": ["dividend"]},
        date=on,
        events=[{"kind": "supervision", "code": code, "status": status} for code, status in statuses.items()],
    )


@_case("decoding")
def plain_morning() -> Script:
    """The morning's batches come whole on both lines."""
    return _opened()


@_case("decoding")
def new_layout() -> Script:
    """II has the 19.5 layout, with issues on alert, under supervision, ex rights and to be delisted."""
    return _flagged(date(2025, 6, 3))


@_case("decoding")
def old_layout() -> Script:
    """II has the 2019 layout, which keeps the same flags in other places."""
    return _flagged(date(2021, 5, 14))


@_case("decoding")
def cp932_names() -> Script:
    """Names hold characters that plain Shift JIS lacks, half-width kana, and all 20 bytes."""
    names = {"5551": "髙嶺表装", "5552": "㈱山﨑Ⅱ", "5553": "ｿﾗﾉ ﾃｯｸ", "5554": "東日本総合能力開発所"}
    return _opened(*({"code": code, "name": name} for code, name in names.items()))


@_case("decoding")
def decimal_prices() -> Script:
    """Prices have tenths of a yen, which a binary fraction cannot hold, and several unit flags."""
    prices = {"9432": "152.3", "5551": "850.1", "5552": "999.9", "8306": "1850.5", "5553": "5000000"}
    return _opened(*({"code": code, "price": price} for code, price in prices.items()))


@_case("decoding")
def issue_codes() -> Script:
    """One code has a letter, a class share has five characters beside its common share, and a bond nine."""
    return _opened({"code": "130A"}, {"code": "25935", "price": 1800}, {"code": "900016758", "price": 105})


@_case("decoding")
def two_exchanges() -> Script:
    """7203 is listed in Tokyo and in Nagoya, at different prices."""
    return _opened({"code": "7203", "exchange": "XNGO", "price": 2840})


@_case("decoding")
def blank_fields() -> Script:
    """Updates leave the ISIN of 6758 blank, and the prices of 7203. A blank is null, not zero."""
    day = _opened()
    no_isin = (("isin", None),)
    day.exchange.revise((Exchange.XTKS, "6758"), lambda issue, _: replace(issue, facts=no_isin), "II")
    day.check()
    no_prices = tuple((name, None) for name in PRICES)
    day.exchange.revise((Exchange.XTKS, "7203"), lambda issue, _: replace(issue, terms=no_prices), "BP")
    day.check(may_doubt=["7203"])
    return day


@_case("decoding")
def packed_datagrams() -> Script:
    """A datagram holds up to four frames."""
    return _opened(wire={"frames_per_datagram": 4})


@_case("decoding")
def other_traffic() -> Script:
    """Keep-alives come, and frames with an unknown tag, which use up sequence numbers."""
    return _opened(wire={"keep_alives": True}, faults=[{"kind": "unknown_tag", "tag": "BP", "count": 3}])


@_case("decoding")
def updates() -> Script:
    """After the batches, 7203 gets a new price, 6758 a new trading unit, and 5551 is listed."""
    day = _opened()
    day.price("7203", 2900)
    day.exchange.happen("change", {"code": "6758", "trading_unit": 1000})
    day.exchange.happen("listing", {"code": "5551", "price": 1000})
    day.check()
    return day


@_case("lines")
def line_down() -> Script:
    """Line A is down for the morning's batches. Later line B is, while 7203 gets a new price."""
    day = _opened(faults=[{"kind": "line_down", "line": "A", "at": "07:30:00", "until": "07:41:00"}])
    with day.fault("line_down", line="B"):
        day.price("7203", 2900)
        day.wait(180)
        day.check()
    return day


@_case("lines")
def line_losses() -> Script:
    """Each line loses messages that the other has. Line B is 20 ms behind, so its copies come late."""
    losses = (("A", "II", "2593"), ("B", "II", "6758"), ("A", "BP", "7203"), ("B", "BP", "7974"))
    return _opened(
        network={"lag_seconds": 0.02, "jitter_seconds": 0},
        faults=[{"kind": "drop", "line": line, "tag": tag, "code": code} for line, tag, code in losses],
    )


@_case("lines")
def stale_copy() -> Script:
    """7203 gets two new prices, and both lines repeat the first after the second."""
    day = _opened()
    with day.fault("duplicate", seconds=0.2):
        day.price("7203", 2900)
    day.price("7203", 2950)
    day.check()
    return day


@_case("lines")
def reordering() -> Script:
    """7203 gets two new prices, and on both lines the second overtakes the first."""
    day = _opened()
    with day.fault("delay", seconds=0.02):
        day.price("7203", 2900)
    day.price("7203", 2950)
    day.check()
    return day


@_case("lines")
def damaged_copy() -> Script:
    """A new price for 7203 is cut short on line A, and whole on line B."""
    day = _opened()
    with day.fault("truncate", line="A", keep=75):
        day.price("7203", 2900)
    day.check()
    return day


@_case("gaps")
def gap_in_batch() -> Script:
    """Both lines lose the price of 7203 from the morning's batch. Later the batches are sent again."""
    day = Script(faults=[{"kind": "drop", "tag": "BP", "code": "7203"}])
    day.at("07:42")
    return _recovered(day)


@_case("gaps")
def lost_update() -> Script:
    """Both lines lose a new price for 7203. Later the batches are sent again."""
    day = _opened()
    with day.fault("drop"):
        day.price("7203", 2900)
    return _recovered(day)


@_case("restarts")
def restart() -> Script:
    """Numbering starts again from 1, and 7203 gets a new price. Later the batches are sent again."""
    day = _opened()
    with day.fault("sequence_restart", group=2):
        day.wait(60)
    day.price("7203", 2900)
    return _recovered(day)


@_case("restarts")
def restart_hides_loss() -> Script:
    """A new price for 7203 is lost in five silent minutes. Numbering then starts again, so no gap shows."""
    day = _opened()
    with day.fault("drop", group=2):
        day.price("7203", 2900)
        day.wait(300)
    with day.fault("sequence_restart", group=2):
        day.wait(60)
    return _recovered(day)


@_case("late joins")
def join_before_batches() -> Script:
    """Listening begins at 07:20, after communication has started. The batches come whole."""
    return _opened(faults=[{"kind": "late_join", "at": "07:20:00"}])


@_case("late joins")
def join_between_batches() -> Script:
    """Listening begins at 07:39, after II and before BP. Later the batches are sent again."""
    day = Script(faults=[{"kind": "late_join", "at": "07:39:00"}])
    day.at("07:42")
    return _recovered(day)


@_case("days")
def evening() -> Script:
    """The evening's batches are for the next business day, and must leave today's prices alone."""
    day = _opened()
    day.at("17:40")
    day.check()
    day.check(tomorrow=True)
    return day


@_case("days")
def day_roll() -> Script:
    """The next day is numbered from 1 and lacks 1301. Its morning corrects the evening's price of 7203."""
    day = _opened()
    day.exchange.happen("delisting", {"code": "1301"})
    day.at("18:30")
    book, key = day.exchange.market.tomorrow(), (Exchange.XTKS, "7203")
    book.issues[key] = book.issues[key].priced(book.issues[key].price + 50, book.day)
    day.exchange.roll()
    day.check()
    return day


@_case("trust")
def test_traffic() -> Script:
    """For some minutes control messages carry the test flag, and a price for 7203 comes that is not meant."""
    day = _opened()
    day.fix_truth()
    with day.fault("test_flag"):
        day.wait(60)
        day.price("7203", 1000)
        day.check(may_doubt=True)
    day.check(may_doubt=True)
    return day


@_case("trust")
def silence() -> Script:
    """Both lines of group 2 fall silent for over three minutes, and a new price for 7203 is lost."""
    day = _opened()
    with day.fault("drop", group=2):
        day.price("7203", 2900)
        day.wait(120)
        day.check(may_doubt=True)
    return day


@_case("trust")
def lines_disagree() -> Script:
    """A new price for 7203 is altered on line A, and then one for 6758 on line B. Both read well."""
    day = _opened()
    for line, code in (("A", "7203"), ("B", "6758")):
        with day.fault("mismatch", line=line):
            day.price(code, 2900)
        day.check(may_doubt=True)
    return day


@_case("trust")
def impossible_limits() -> Script:
    """The exchange sends 7203 an upper limit below its lower limit."""
    day = Script(faults=[{"kind": "wrong_price", "code": "7203"}])
    day.at("07:42")
    day.check(may_doubt=["7203"])
    return day


def _recovered(day: Script) -> Script:
    """Anything may be doubted, until whole batches leave nothing that could be missing."""
    day.check(may_doubt=True)
    day.resend()
    day.check()
    return day
