"""Frames spelt out by hand, so that a wrong offset in a shared declaration cannot hide."""

from datetime import date, time
from decimal import Decimal

import pytest
from msgspec.structs import asdict

from flex_schemas.errors import FlexError
from flex_schemas.records import BasePrice, Exchange, IssueInformation, to_json
from flex_schemas.wire import MalformedFrame, Message, decode, encode, mbo, sniff, split_frames

TOYOTA = b"1" b"  " b"0111" b"       7203 "  # fmt: skip
NAME = b"\x83\x67\x83\x88\x83\x5e\x8e\xa9" + b" " * 12


def frame(tag, kind=b"400", subject=TOYOTA, sequence=b"00000042"):
    return b"\x11%6d" % (len(tag) + 42) + b"007" + sequence + kind + subject + b"\x12" + tag + b"\x11"


def put(data, offset, value):
    return data[:offset] + value + data[offset + len(value) :]


II_2019 = b"II  00001220210514 " + NAME + b"011JP36334000013700" + b" " * 12 + b"           100" + b" " * 41
II_19_5 = put(II_2019, 61, b"0000")
BP = b"BP  20210514" b"4      73690000+" b"4      88690000+" b"3       8501000+" b"1030    "  # fmt: skip
MG = b"MG  20210514052 "
BLANK = b" " * 19


def fields(data, layout="auto"):
    return to_json(decode(data, layout).body)


def test_whole_frames_have_the_specified_sizes():
    tags = [
        (II_2019, b"400"),
        (BP, b"400"),
        (MG, b"400"),
        (b"LC  1 071002", b"905"),
        (b"LC  1 071002448", b"905"),
    ]
    assert [len(frame(tag, kind)) for tag, kind in tags] == [167, 110, 58, 54, 57]


def test_header_and_the_fields_that_both_layouts_share():
    for tag, layout in ((II_2019, "2019"), (II_19_5, "19.5")):
        message = decode(frame(tag))
        assert (message.group, message.sequence, message.message_type) == (7, 42, 400)
        assert (
            fields(frame(tag)).items()
            >= {
                "exchange": "XTKS",
                "code": "7203",
                "classification": "first_section",
                "serial": 12,
                "business_day": "2021-05-14",
                "name": "トヨタ自",
                "security_type": "common_stock",
                "isin": "JP3633400001",
                "industry": "transport_equipment",
                "trading_unit": 100,
                "layout": layout,
                "unknown_values": {},
            }.items()
        )
        assert encode(message, layout) == frame(tag)


INDICES = [
    (84, "topix_core30"), (85, "topix_large70"), (86, "topix_100"), (87, "topix_mid400"),
    (88, "topix_500"), (89, "topix_small"), (90, "topix_1000"), (99, "reit"),
]  # fmt: skip
BOTH = [(58, b"1", {"newly_listed": True}), (61, b"1", {"margin_type": "loan_issue"})]
BOTH += [(61, b"2", {"margin_type": "margin_issue"})]
BOTH += [(offset, b"1", {"indices": [index]}) for offset, index in INDICES]
OLD = [
    (62, b"1", {"when_issued": True}),
    (62, b"2", {"with_right_deposit_certificate": True}),
    (63, b"1", {"to_be_delisted": True}),
    (63, b"2", {"under_supervision": True}),
    (64, b"1", {"ex_rights": ["new_shares"]}),
    (64, b"2", {"ex_rights": ["dividend"]}),
    (64, b"3", {"ex_rights": ["other"]}),
    (64, b"4", {"ex_rights": ["dividend", "new_shares"]}),
    (64, b"5", {"ex_rights": ["new_shares", "other"]}),
    (64, b"6", {"ex_rights": ["dividend", "other"]}),
    (64, b"7", {"ex_rights": ["dividend", "new_shares", "other"]}),
    (64, b"8", {"ex_rights": ["right_deposit_certificate"]}),
    (94, b"1", {"indices": ["mothers"]}),
    (104, b"10", {"supervision": "examination"}),
    (104, b"01", {"supervision": "confirmation"}),
    (104, b"11", {"supervision": "both"}),
    (106, b"1", {"on_alert": True}),
]
NEW = [
    (59, b"1", {"when_issued": True}),
    (60, b"1", {"short_sale_restricted": True}),
    (62, b"01", {"ex_rights": ["dividend"]}),
    (62, b"02", {"ex_rights": ["new_shares"]}),
    (62, b"03", {"ex_rights": ["other"]}),
    (62, b"04", {"ex_rights": ["dividend", "other"]}),
    (62, b"05", {"ex_rights": ["new_shares", "other"]}),
    (62, b"06", {"ex_rights": ["dividend", "new_shares"]}),
    (62, b"07", {"ex_rights": ["dividend", "new_shares", "other"]}),
    (62, b"08", {"ex_rights": ["cum_due_bill"]}),
    (62, b"09", {"ex_rights": ["ex_due_bill"]}),
    (62, b"10", {"ex_rights": ["cum_due_bill", "unspecified"]}),
    (64, b"1", {"under_supervision": True, "supervision": "examination"}),
    (64, b"2", {"under_supervision": True, "supervision": "confirmation"}),
    (64, b"3", {"under_supervision": True, "supervision": "both"}),
    (64, b"4", {"under_supervision": True, "supervision": "examination", "on_alert": True}),
    (64, b"5", {"under_supervision": True, "supervision": "confirmation", "on_alert": True}),
    (64, b"6", {"under_supervision": True, "supervision": "both", "on_alert": True}),
    (64, b"7", {"to_be_delisted": True}),
    (64, b"8", {"to_be_delisted": True, "on_alert": True}),
    (64, b"9", {"on_alert": True}),
    (94, b"1", {"indices": ["growth_market_250"]}),
    (104, b"1", {"order_ban": "market"}),
    (104, b"2", {"order_ban": "market_and_limit"}),
    (105, b"1", {"order_ban_side": "both"}),
    (105, b"2", {"order_ban_side": "sell"}),
    (105, b"3", {"order_ban_side": "buy"}),
    (106, b"1", {"order_ban_account": "proprietary"}),
    (106, b"2", {"order_ban_account": "proprietary_and_brokerage"}),
    (108, b"3", {"margin_ban_side": "buy"}),
    (109, b"1", {"margin_ban_account": "proprietary"}),
    (111, b"2", {"short_sale_ban_account": "proprietary_and_brokerage"}),
    (113, b"1", {"all_orders_banned": True}),
]


@pytest.mark.parametrize(
    ("layout", "offset", "value", "meaning"),
    [("2019", *row) for row in BOTH + OLD] + [("19.5", *row) for row in BOTH + NEW],
)
def test_each_flag_changes_its_own_fields_and_no_other(layout, offset, value, meaning):
    plain = II_2019 if layout == "2019" else II_19_5
    flagged = frame(put(plain, offset, value))
    assert fields(flagged) == fields(frame(plain)) | meaning
    assert encode(decode(flagged), layout) == flagged


def test_a_flag_that_the_layout_lacks_is_none():
    old, new = decode(frame(II_2019)).body, decode(frame(II_19_5)).body
    assert type(old) is type(new)
    assert (old.all_orders_banned, old.short_sale_restricted, new.with_right_deposit_certificate) == (
        None,
    ) * 3
    assert (new.all_orders_banned, old.with_right_deposit_certificate) == (False, False)


def test_a_forced_layout_flags_what_does_not_fit_it():
    body = decode(frame(II_19_5), "2019").body
    assert body.layout == "2019"
    assert body.unknown_values == {
        "margin_type": "0",
        "when_issued": "0",
        "designation": "0",
        "ex_rights": "0",
    }
    assert (body.margin_type, body.when_issued, body.ex_rights) == ("UNKNOWN", None, ("UNKNOWN",))


def test_base_price_and_multicast_group():
    assert (
        fields(frame(BP)).items()
        >= {
            "business_day": "2021-05-14",
            "base_price": "7369",
            "upper_limit": "8869",
            "lower_limit": "850.1",
            "price_kind": "base",
            "tick_table": 3,
        }.items()
    )
    assert fields(frame(put(BP, 60, b"2")))["price_kind"] == "centre"
    assert fields(frame(MG)).items() >= {"business_day": "2021-05-14", "price_group": 52}.items()
    assert [encode(decode(frame(tag))) for tag in (BP, MG)] == [frame(BP), frame(MG)]


@pytest.mark.parametrize(
    ("raw", "price"),
    [
        (b"3          1000+", Decimal("0.1")),
        (b"3      28505000+", Decimal("2850.5")),
        (b"099999999999999+", Decimal("9999999999.9999")),
        (b" " * 16, None),
    ],
)
def test_prices_are_exact(raw, price):
    data = frame(put(BP, 12, raw))
    assert decode(data).body.base_price == price
    assert encode(decode(data)) == data


@pytest.mark.parametrize(
    ("kind", "tag", "expected"),
    [
        (b"900", b"LC  11      ", ("communication", "start", "real", None, None)),
        (b"902", b"LC  120738  ", ("issue_information", "end", "real", time(7, 38), "minute")),
        (b"905", b"LC  2 071002", ("health_check", None, "test", time(7, 10, 2), "second")),
        (b"906", b"LC  11074001", ("base_price", "start", "real", time(7, 40, 1), "second")),
        (b"907", b"LC  120740     ", ("cb_base_price", "end", "real", time(7, 40), "minute")),
        (
            b"908",
            b"LC  11074001448",
            ("multicast_group", "start", "real", time(7, 40, 1, 448000), "millisecond"),
        ),
    ],
)
def test_controls(kind, tag, expected):
    data = frame(tag, kind, BLANK)
    assert tuple(asdict(decode(data).body).values())[:5] == expected
    assert encode(decode(data), long_control=len(tag) == 15) == data


@pytest.mark.parametrize(
    ("subject", "day", "name", "expected"),
    [
        (b"1  0111       130A ", b"20240105", "x", ("XTKS", "130A", "prime", None)),
        (
            b"1  0117       25935",
            b"20210514",
            "Y-伊藤園",
            ("XTKS", "25935", "preferred_share", "preferred_share"),
        ),
        (
            b"1  0117       8301 ",
            b"20210514",
            "J-日銀",
            ("XTKS", "8301", "preferred_share", "preferred_share"),
        ),
        (b"1  0124       4824 ", b"20220401", "Ｊ－メディア", ("XTKS", "4824", "jasdaq_standard", "jasdaq")),
        (b"1  0124       4824 ", b"20220404", "x", ("XTKS", "4824", "UNKNOWN", None)),
        (b"1  0114       4824 ", b"20220401", "M-ﾒﾃﾞｨｱS", ("XTKS", "4824", "mothers", "mothers")),
        (b"1  0114       4824 ", b"20220404", "x", ("XTKS", "4824", "growth", None)),
        (
            b"1  0111       6758 ",
            b"20210514",
            "T1ソニー",
            ("XTKS", "6758", "first_section", "tracking_stock"),
        ),
        (b"1  0111       6758 ", b"20210514", "J-オイル", ("XTKS", "6758", "first_section", None)),
        (b"3  0114       3775 ", b"20210514", "C-ガイア", ("XNGO", "3775", "centrex", "centrex")),
        (b"6  0114       3047 ", b"20210514", "Q-トラック", ("XFKA", "3047", "q_board", "q_board")),
        (b"8  0114       2928 ", b"20210514", "A-ライザ", ("XSAP", "2928", "ambitious", "ambitious")),
        (
            b"1  0211   900027266",
            b"20210514",
            "今仙電機２ＣＢ",
            ("XTKS", "900027266", "convertible_bond", None),
        ),
    ],
)
def test_subjects_classifications_and_signs(subject, day, name, expected):
    data = frame(put(put(II_2019, 10, day), 19, name.encode("cp932").ljust(20)), subject=subject)
    body = decode(data).body
    assert (body.exchange, body.code, body.classification, body.name_sign) == expected
    assert body.name == name
    assert encode(decode(data), "2019") == data


def test_names_are_code_page_932_and_survive_a_cut():
    odd = decode(frame(put(II_2019, 19, b"\x81\x60\x81\x7c\x87\x8a\xfb\xfc"))).body
    assert (odd.name, odd.name_damaged) == ("～－㈱髙", False)
    cut = decode(frame(put(II_2019, 19, b"x" + b"\x83\x67" * 9 + b"\x83"))).body
    assert (cut.name, cut.name_damaged, cut.isin) == ("x" + "ト" * 9 + "\ufffd", True, "JP3633400001")
    long = IssueInformation("7203", Exchange.XTKS, date(2021, 5, 14), name="x" + "ト" * 12)
    assert decode(encode(Message(1, 1, 400, long))).body.name == "x" + "ト" * 9


def test_lenient_spellings():
    assert decode(frame(BP, sequence=b" " * 8)).sequence is None
    assert decode(frame(put(II_2019, 4, b"    12"))).body.serial == 12
    partial = decode(frame(put(II_2019, 41, b"   363340000 "))).body
    assert (partial.isin, partial.national_code) == (None, "363340000")
    odd = decode(frame(put(put(II_2019, 39, b"ZZ"), 54, b"1234"), subject=b"9" + TOYOTA[1:])).body
    assert odd.unknown_values == {
        "exchange": "9",
        "security_type": "ZZ",
        "industry": "1234",
        "classification": "0111",
    }


def test_unknown_tags_are_named_and_passed():
    message = decode(frame(b"Z9 new\x13" + BP + b"\x13Y1"))
    assert (message.body, message.unknown_tags) == (decode(frame(BP)).body, ("Z9", "Y1"))
    assert decode(frame(b"NO      14    1\x13QS", b"100")) == Message(7, 42, 100, None)


@pytest.mark.parametrize(
    ("data", "field", "offset", "words"),
    [
        (frame(BP)[:-9], "length", 1, "says 110 bytes, but 101"),
        (b"\x10" + frame(BP)[1:], "start", 0, "DC1"),
        (put(frame(BP), 10, b"+0000042"), "sequence", 10, "not a number"),
        (put(frame(BP), 10, b"000001_0"), "sequence", 10, "not a number"),
        (put(frame(BP), 40, b" "), "header_end", 40, "DC2"),
        (frame(BP)[:-1] + b" ", "end", 109, "DC1"),
        (frame(BP, subject=TOYOTA[:7] + b" " * 12), "code", 28, "issue code"),
        (frame(put(BP, 4, b"20210229")), "business_day", 45, "not a date"),
        (frame(put(BP, 36, b"x")), "upper_limit", 69, "not a price"),
        (frame(b"Z9\x13" + put(BP, 36, b"x")), "upper_limit", 72, "not a price"),
        (frame(BP[:61]), "tag", 41, "before 2015-09-24"),
        (frame(BP, b"905"), "message_type", 18, "cannot carry BP"),
        (frame(BP + b"\x13" + MG), "tag", 110, "second message"),
    ],
)
def test_a_bad_frame_names_its_field_and_offset(data, field, offset, words):
    with pytest.raises(MalformedFrame) as caught:
        decode(data)
    fault = caught.value.fault
    assert (fault.field, fault.offset, fault.raw) == (field, offset, data)
    assert words in fault.reason


def test_splitting_goes_on_after_a_bad_frame():
    pieces = [frame(BP), frame(II_2019)[:57], frame(BP), b"junk", frame(MG)]
    assert list(split_frames(b"".join(pieces) + b"\r\n")) == pieces


@pytest.mark.parametrize("price", ["0.00001", "10000000000"])
def test_a_price_that_does_not_fit_is_refused(price):
    body = BasePrice("7203", Exchange.XTKS, date(2021, 5, 14), base_price=Decimal(price))
    with pytest.raises(FlexError, match="base_price of 7203"):
        encode(Message(1, 1, 400, body))


def test_an_order_feed_packet_of_group_17_is_not_a_text_frame():
    packet = b"\x11\x02\x00\x00\x01\x00" + b" " * 12 + b"\0\0\0\0\x01\x01\x00\x01" + b"\x03L\x02\x01"
    group, reboots, sequence, control = mbo.decode_packet(packet)
    assert (group, reboots, sequence) == (17, 2, 256)
    assert (control.control, control.phase, control.mode) == ("communication", "start", "test")
    assert mbo.encode_packet(17, 256, [mbo.control_tag(control)], reboots=2) == packet
    assert (sniff(packet), sniff(frame(BP))) == (("mbo", 17, 256), ("text", 7, 42))
    assert sniff(packet + b"x") is sniff(b"GET / HTTP/1.1\r\n" * 3) is None


def test_classification_0213_keeps_its_symbol_and_is_described_as_sw():
    classification = decode(frame(II_2019, subject=put(TOYOTA, 3, b"0213"))).body.classification
    assert classification.value == "bond_with_warrant"
    assert "SW: subscription warrants" in type(classification).__doc__


@pytest.mark.parametrize("tag", [II_2019, II_19_5])
def test_index_flags_are_null_outside_tokyo(tag):
    exchanges = [bytes([digit]) + TOYOTA[1:] for digit in b"1368"]
    assert [fields(frame(tag, subject=subject))["indices"] for subject in exchanges] == [[], None, None, None]
    flagged = frame(put(tag, 99, b"1"), subject=exchanges[1])
    assert fields(flagged)["indices"] == ["reit"]
