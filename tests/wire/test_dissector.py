"""tshark, with the dissector, against `flexbus decode`."""

import json
import re
from datetime import date
from decimal import Decimal
from random import Random

import pytest

from flex_schemas import wire
from flex_schemas.capture import write_pcap
from flex_schemas.markers import Overflow
from flex_schemas.wire import _meanings, fields, layouts
from flex_schemas.wire._dissector import dissector
from flex_simulator import simulate
from flexbus.cli import main
from tests.capture.test_wireshark import run
from tests.docs.pages import ROOT
from tests.simulator.days import SHORT
from tests.support.traffic import at, control, information, marker, price, quote

#: What `decode` knows from the stream or the command line, and no packet says.
OF_THE_STREAM = {"id", "feed", "source", "epoch", "late", "line", "received_at"}
NAMES = [
    "トヨタ自動車",
    "ｿﾌﾄﾊﾞﾝｸG",
    "髙島屋①㈱",
    "表示\\能",
    "M-ab",
    "Ｊ－あ",
    "T1ソニー",
    "R-リート",
    "Q－あ",
    "C-あ",
    "",
]


@pytest.fixture
def tshark(tmp_path):
    (tmp_path / "flex.lua").write_text(dissector(), "ascii")

    def tshark(datagrams, *options):
        write_pcap(tmp_path / "day.pcap", datagrams)
        return run("tshark", "-nr", tmp_path / "day.pcap", f"-Xlua_script:{tmp_path}/flex.lua", *options)

    return tshark


def frames_of(tshark, datagrams, *options):
    """Each frame's fields, as lists, since a field can repeat."""
    output = tshark(datagrams, "-Tjson", "--no-duplicate-keys", "-Jflex _ws.lua.error", *options)
    assert "Lua Error" not in output

    def flattened(tree, into):
        for name, value in tree.items():
            for one in value if isinstance(value, list) else [value]:
                if isinstance(one, dict):
                    flattened(one, into)
                elif name.startswith("flex."):
                    into.setdefault(name.removeprefix("flex."), []).append(one)
        return into

    trees = [packet["_source"]["layers"]["flex"] for packet in json.loads(output)]
    return [flattened(one, {}) for tree in trees for one in (tree if isinstance(tree, list) else [tree])]


def comparable(name, values):
    if name.endswith(("_price", "_limit")):
        return [Decimal(value) for value in values]
    if name == "sent_time":
        return [value.ljust(15, "0") if "." in value else f"{value}.000000" for value in values]
    return sorted({"True": "1", "False": "0"}.get(value := str(one), value) for one in values)


def as_lists(event):
    event = event | {"unknown_values": [f"{name}={sent}" for name, sent in event["unknown_values"].items()]}
    skipped = OF_THE_STREAM | ({"mode"} if event["type"] != "control" else set())
    lists = {name: one if isinstance(one, list) else [one] for name, one in event.items() if one is not None}
    return {name: comparable(name, some) for name, some in lists.items() if some and name not in skipped}


def spellings(field):
    """Every value that a field has a meaning for, and some that it has not."""
    odd = [b"?" * field.width, b" " * field.width]
    match field:
        case fields.Coded():
            return [*field.table, *odd]
        case fields.Text():
            codes = [one.code for one in field.meanings] if field.meanings else _meanings._TOKYO_BEFORE
            return [*(code.encode() for code in codes if code), *odd, b"\\\xe9".ljust(field.width)]
        case fields.Indices():
            return [
                *((b" " * n + b"1").ljust(field.width) for n in range(field.width)),
                b"1" * field.width,
                *odd,
            ]
        case fields.Name():
            return [
                raw.ljust(20)
                for raw in (*(name.encode("cp932") for name in NAMES), b"a\x81", b"\x81\x40" * 10)
            ]
        case fields.Isin():
            return [b"1JP3633400001", b"   363340000 ", *odd]
        case fields.Price():
            return [b"099999999999999+", b"3" + b"5000".rjust(14) + b"-", b" " * 16]
        case fields.Number():
            return [b"9" * field.width, b" " * field.width]
        case fields.Day():
            return [b"20220401", b"20220404", b"20240229"]
        case fields.Code():
            return [b"130A ".rjust(12), b"900066379".rjust(12)]
    return [one[: field.width].ljust(field.width) for one in (b"0710", b"071002", b"071002345", b"2500", b"")]


def every_spelling(layout):
    """Frames in which each field takes each of its spellings, and then random mixtures."""
    is_control = layout.tag == "LC"
    places = [(one, layouts.HEADER_SIZE) for one in layout.fields] + [(one, 0) for one in layouts.SUBJECT]
    choices = [(base + one.offset, spellings(one)) for one, base in places if base or not is_control]
    rng, longest = Random(0), max(len(some) for _, some in choices)
    for n in range(longest + (200 if layout.tag == "II" else 10)):
        kind = rng.choice(list(layouts.CONTROL_TYPES) if is_control else [400, 401])
        frame = bytearray(wire.build_frame(9, None, kind, layout.tag.encode().ljust(layout.size)))
        for offset, some in choices:
            raw = some[n % len(some)] if n < longest else rng.choice(some)
            frame[offset : offset + len(raw)] = raw
        yield bytes(frame)


@pytest.mark.parametrize(("version", "day"), [("2019", date(2021, 5, 14)), ("19.5", date(2026, 1, 5))])
def test_every_field_of_a_day_that_sets_every_flag_is_as_decode_has_it(
    tshark, tmp_path, capsys, version, day
):
    groups = [
        {"number": 1, "carries": ["issue_information", "base_price", "cb_base_price", "multicast_group"]}
    ]
    scenario = {"timetable": SHORT, "wire": {"layout": version}, "network": {"lines": 1}}
    scenario["groups"] = [*groups, {"number": 17, "protocol": "mbo"}]
    datagrams = [one for one in simulate(scenario, date=day, size=20).datagrams() if one.payload[:1] != b"F"]
    chosen = [one for one in layouts.TAG_LAYOUTS if one.tag != "II" or one.version == version]
    for n, frame in enumerate((frame for layout in chosen for frame in every_spelling(layout)), 1):
        payload = frame[:10] + b"%08d" % n + frame[18:]
        datagrams.append(datagrams[-1]._replace(address="239.255.10.9", payload=payload))
    theirs = frames_of(tshark, datagrams)
    with pytest.raises(SystemExit):
        main(["decode", str(tmp_path / "day.pcap")])
    events = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    assert len(events) == len(theirs) == len(datagrams)
    for event, frame in zip(events, theirs, strict=True):
        shown = {name: comparable(name, values) for name, values in frame.items()}
        assert {name: shown[name] for name in shown.keys() - {"length", "tag", "reboots"}} == as_lists(event)
    for field in (one for one in chosen[0].fields if isinstance(one, fields.Coded)):
        for name in field.attributes:
            assert (
                len({str(event.get(name)) for event in events if event.get("layout") == version} - {"None"})
                > 1
            )


def test_a_frame_is_malformed_exactly_when_the_codec_says_so(tshark):
    rng, sound = Random(1), [price(1), information(2, name="極洋"), control(3), quote(4)]
    payloads = [sound[0]]
    for _ in range(1500):
        damaged = bytearray(b"".join(rng.sample(sound, rng.choice([1, 1, 2]))))
        place = rng.randrange(len(damaged))
        damaged[place : place + rng.choice([1, 1, 1, 1, 0, 40])] = [
            rng.choice(b" 019AZ+\x11\x13\0\n\x81\xff")
        ]
        payloads.append(bytes(damaged))

    def is_malformed(frame):
        try:
            wire.decode(frame)
        except wire.MalformedFrame:
            return True
        return False

    theirs = frames_of(tshark, [at(0, "A", payload) for payload in payloads])
    ours = [(frame, is_malformed(frame)) for payload in payloads for frame in wire.split_frames(payload)]
    assert [(frame, "malformed" in shown) for (frame, _), shown in zip(ours, theirs, strict=True)] == ours
    assert 500 < sum(malformed for _, malformed in ours) < 1500


@pytest.mark.parametrize("passes", [[], ["-2"]])
def test_gaps_markers_and_any_port(tshark, passes):
    datagrams = [
        *(at(0, "A", price(n, "6758")) for n in (7, 8, 11, 9, 12, 1, 2, 4)),
        at(0, "B", price(9, base=2800) + information(10, name="トヨタ"))._replace(port=53),
        marker(0, Overflow(3)),
        at(0, "A", b" "),
        at(0, "10.0.0.1", b"not FLEX"),
    ]
    rows = tshark(
        datagrams, *passes, "-Yflex", "-Tfields", "-e_ws.col.Info", "-e_ws.expert.message"
    ).splitlines()
    assert [(n, row.partition("line: ")[2][:7]) for n, row in enumerate(rows, 1) if "[gap]" in row] == [
        (3, "9 to 10"),
        (8, "3 to 3 "),
    ]
    assert [row.partition("\t")[0] for row in rows[8:]] == [
        "001 #9 base_price 7203 2800; 001 #10 issue_information 7203 トヨタ",
        "flexbus marker: overflow",
        "keep_alive",
    ]
    wanted = 'flex.code == "7203" && flex.base_price > 2799.5'
    wanted += ' || flex.marker == "overflow" && json.value.number == 3'
    assert tshark(datagrams, *passes, "-Y", wanted, "-Tfields", "-eframe.number").split() == ["9", "10"]


def test_the_manuals_filters_are_valid_and_a_layout_can_be_forced(tshark):
    manual = (ROOT / "docs/wireshark.md").read_text("utf-8")
    filters = re.findall(r"`(flex\.\w.*?)`", manual)
    assert len(filters) > 10
    options = ["-oflex.ii_layout:2019", "-Tfields", "-eflex.layout"]
    assert tshark([at(0, "A", information(1))], "-Y", " || ".join(filters), *options) == "2019\n"
