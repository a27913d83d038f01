from hypothesis import given, settings
from hypothesis import strategies as st

from flex_schemas.records import Source, from_avro, json_line, to_avro
from flex_schemas.wire import MalformedFrame, decode, split_frames
from flex_schemas.wire._soundness import is_plainly_sound
from flex_streams.sequencer import events_of
from tests.support.core import run_datagrams
from tests.support.traffic import at, unaccounted
from tests.wire.test_literal_bytes import BLANK, BP, II_19_5, II_2019, MG, frame, put

SOUND = [frame(tag) for tag in (II_2019, II_19_5, BP, MG)] + [frame(b"LC  1 071002", b"905", BLANK)]
LIKELY = st.sampled_from([bytes([byte]) for byte in b" 0129+-\x11\x12\x13\x83\xff"]) | st.binary(max_size=3)


@st.composite
def damaged(draw):
    data = draw(st.sampled_from(SOUND))
    for _ in range(draw(st.integers(0, 3))):
        data = put(data, draw(st.integers(0, len(data) - 1)), draw(LIKELY))
    return data[: draw(st.none() | st.integers(0, len(data)))]


payloads = st.lists(damaged() | st.binary(max_size=60), min_size=1, max_size=3).map(b"".join)


@settings(max_examples=500)
@given(payloads)
def test_any_bytes_decode_or_are_malformed_and_none_vanish(payload):
    pieces = list(split_frames(payload))
    assert b"".join(pieces).translate(None, b"\r\n\0") == payload.translate(None, b"\r\n\0")
    for piece in pieces:
        try:
            decode(piece)
        except MalformedFrame as error:
            fault = error.fault
        else:
            continue
        assert fault.raw == piece


def test_the_quick_check_passes_no_frame_that_the_codec_refuses():
    passed = 0
    for sound in SOUND:
        assert is_plainly_sound(sound)
        for offset in range(18, len(sound)):
            for byte in b" 0239+-x\x11\x13\x7f\x83":
                data = put(sound, offset, bytes([byte]))
                if is_plainly_sound(data):
                    passed += 1
                    assert decode(data).body is not None
    assert passed > 1000


@settings(max_examples=200)
@given(st.lists(st.tuples(st.integers(0, 200_000), st.sampled_from("AB"), payloads), min_size=1, max_size=12))
def test_any_datagrams_pass_through_the_core_and_are_accounted_for(arrivals):
    run = run_datagrams([at(ms / 1000, line, payload) for ms, line, payload in sorted(arrivals)])
    assert unaccounted(run.findings.counts) == 0
    events = list(events_of(run.entries, "f", Source.CAPTURE, run.profile))
    assert len({event.id for event in events}) == len(events)
    for record in (*events, *run.issues.values(), *run.findings.anomalies, run.findings.status):
        assert from_avro(type(record), to_avro(record)) == record
        assert "\x1b" not in json_line(record)
