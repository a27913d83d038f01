import random
import subprocess
import sys
from contextlib import suppress
from datetime import date, time
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Ether  # noqa: F401 - lets rdpcap dissect Ethernet
from scapy.packet import Padding, Raw, fuzz
from scapy.utils import rdpcap

from flex_schemas.capture import write_pcap
from flex_schemas.errors import FlexError
from flex_schemas.records import Exchange
from flex_schemas.wire import MalformedFrame, decode, encode, fields, layouts, split_frames
from flex_simulator import simulate
from flex_simulator.layers import Flex, FlexBP, FlexII, FlexII2019, FlexLC, FlexLCLong, FlexMG, FlexTag

RENAMED = {"name": "issue_name", "sent_time": "clock"}
LAYERS = (FlexII, FlexII2019, FlexBP, FlexMG, FlexLC, FlexLCLong)
NAMES = st.text("トヨタ自ｿﾆｰＭ－髙㈱A1", max_size=10).filter(lambda n: n.encode("cp932").decode("cp932") == n)


def wire_values(field):
    match field:
        case fields.Number():
            return st.integers(1, 10**field.width - 1)
        case fields.Day():
            return st.dates(date(2000, 1, 1), date(2099, 1, 1))
        case fields.Price():
            return st.none() | st.decimals(0, "9999999999.9999", places=4) | st.integers(1, 9999).map(Decimal)
        case fields.Name():
            return NAMES.filter(bool)
        case fields.Isin():
            return st.sampled_from(["1JP3633400001", "   363340000", None])
        case fields.Text():
            return st.sampled_from([meaning.code or None for meaning in field.meanings])
        case fields.Coded():
            return st.sampled_from([raw.decode().rstrip() or None for raw in field.table])
        case fields.Indices():
            places = st.sets(st.sampled_from(sorted(field.places)))
            span = range(field.offset, field.offset + field.width)
            return places.map(lambda on: "".join("1" if i in on else " " for i in span).rstrip() or None)
    spellings = [None, "0738", "235959"] + ["071000448"] * (field.width == 9)
    return st.sampled_from(spellings)


@pytest.mark.parametrize("layer", LAYERS)
@given(data=st.data())
def test_the_layers_and_the_codec_agree(layer, data):
    values = {
        RENAMED.get(field.name, field.name): data.draw(wire_values(field)) for field in layer.layout.fields
    }
    header = {
        "group": data.draw(st.integers(0, 999)),
        "sequence": data.draw(st.none() | st.integers(1, 10**7)),
    }
    if layer.layout.tag != "LC":
        header["code"] = data.draw(st.sampled_from(["7203", "130A", "25935", "900027203"]))
        header["exchange"] = data.draw(st.sampled_from("1368"))
    packet = Flex(**header) / layer(**values)

    message = decode(bytes(packet))
    assert (message.group, message.sequence) == (header["group"], header["sequence"])
    assert getattr(message.body, "code", None) == header.get("code")
    assert not message.body.unknown_values
    for field in layer.layout.fields:
        if isinstance(field, fields.Number | fields.Day | fields.Price | fields.Name):
            assert getattr(message.body, field.name) == values[RENAMED.get(field.name, field.name)]

    frame = encode(message, "2019" if layer is FlexII2019 else "19.5", long_control=layer is FlexLCLong)
    assert frame == bytes(packet)
    dissected = Flex(frame)
    assert {name: getattr(dissected[layer], name) for name in values} == values


def test_every_declared_layout_has_a_layer():
    assert {layer.layout for layer in LAYERS} == set(layouts.TAG_LAYOUTS)


def test_literal_bytes():
    packet = Flex(group=2, sequence=93) / FlexBP(base_price="850.1", upper_limit=7369, tick_table=3)
    assert bytes(packet) == (
        b"\x11   110002000000934001  0111       7203 \x12"
        b"BP  202601053       8501000+4      73690000+                1030    \x11"
    )
    assert decode(bytes(packet)).body.exchange is Exchange.XTKS
    assert decode(bytes(Flex() / FlexLC(clock="0738"))).body.sent_time == time(7, 38)


def test_a_dissected_frame_can_be_changed_and_spoilt():
    packet = IP(bytes(IP(src="127.0.0.1", dst="239.255.10.1") / UDP() / Flex() / FlexBP(base_price=100)))
    packet[FlexBP].base_price = Decimal("99.5")
    assert decode(bytes(packet[Flex])).body.base_price == Decimal("99.5")
    packet[FlexBP].base_price = b"x" * 16
    with pytest.raises(MalformedFrame, match="base_price"):
        decode(bytes(packet[Flex]))
    with pytest.raises(FlexError, match="group cannot be 1000"):
        bytes(Flex(group=1000))


def test_tags_stack():
    frame = bytes(
        Flex(exchange=1, code="7203") / FlexTag(data=b"ZZ1") / FlexMG(price_group=5) / FlexTag(data=b"YY")
    )
    assert decode(frame).unknown_tags == ("ZZ", "YY")
    assert Flex(frame).layers() == [Flex, FlexTag, FlexMG, FlexTag]


@given(st.integers(0, 166), st.integers(0, 255), st.binary(max_size=3))
def test_damaged_bytes_are_shown_and_rebuilt_as_they_were(offset, byte, trailer):
    frame = bytearray(bytes(Flex() / FlexII(issue_name="トヨタ自")))
    frame[offset] = byte
    packet = Flex(bytes(frame) + trailer)
    assert packet.show(dump=True)
    packet.clear_cache()
    assert bytes(packet) == frame + trailer


@pytest.mark.parametrize("layer", LAYERS)
def test_fuzz_draws_every_field_that_is_not_given_and_keeps_the_framing(layer):
    random.seed(0)
    packet = fuzz(Flex(group=7) / layer())
    assert packet.show(dump=True)
    frames = [bytes(packet) for _ in range(150)]
    dissected = [Flex(frame) for frame in frames]
    assert {(one.group, len(one)) for one in dissected} == {(7, len(Flex() / layer()))}
    for name in (RENAMED.get(field.name, field.name) for field in layer.layout.fields):
        assert len({getattr(one[layer], name) for one in dissected if layer in one}) > 1, name
    sound = 0
    for frame in frames:
        with suppress(MalformedFrame):
            sound += not decode(frame).body.unknown_values
    assert 0 < sound < len(frames)


def test_a_field_that_is_not_given_is_none():
    assert (FlexBP().base_price, Flex().length) == (None, None)
    assert "base_price= None" in FlexBP().show(dump=True)


def test_each_frame_of_a_datagram_is_a_layer():
    frames = [
        Flex(sequence=1) / FlexBP(base_price=100),
        Flex(sequence=2) / FlexMG() / FlexTag(),
        Flex() / FlexLC(),
    ]
    payload = b"".join(map(bytes, frames))
    assert bytes(frames[0] / frames[1] / frames[2]) == payload
    packet = IP(bytes(IP(src="127.0.0.1", dst="239.255.10.1") / UDP(dport=51000) / (payload + b"\r\n")))
    assert packet.layers()[2:] == [Flex, FlexBP, Flex, FlexMG, FlexTag, Flex, FlexLC, Padding]
    assert bytes(packet[Flex]) == payload + b"\r\n"
    packet[Flex:2].sequence = 9
    assert [decode(frame).sequence for frame in split_frames(bytes(packet[Flex]))] == [1, 9, 1]


def test_the_largest_datagram_is_dissected_in_part_and_kept_whole():
    payload = bytes(Flex() / FlexLC()) * 1190
    packet = Flex(payload)
    assert (packet.layers().count(Flex), bytes(packet)) == (32, payload)


def test_scapy_reads_a_simulated_day(tmp_path):
    scenario = {"timetable": dict.fromkeys(["close", "next_issue_information", "next_base_price"], "07:45")}
    scenario["timetable"]["end"] = "07:46"
    write_pcap(tmp_path / "day.pcap", simulate(scenario, size=5, date=date(2026, 1, 5)).datagrams())
    packets = rdpcap(str(tmp_path / "day.pcap"))
    assert {type(packet.lastlayer()) for packet in packets} == {Raw, FlexLC, FlexII, FlexBP, FlexMG}
    toyota = next(packet for packet in packets if FlexII in packet and packet[Flex].code == "7203")
    shown = toyota.show(dump=True)
    assert "'トヨタ自'" in shown
    assert "'3700' (transport_equipment)" in shown


def test_bulk_traffic_never_imports_scapy():
    script = (
        "import sys, flex_simulator as f; list(f.simulate(size=5).datagrams()); exit('scapy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
