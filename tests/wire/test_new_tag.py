"""A new tag is its record and its layout, and nothing else."""

from io import BytesIO

import fastavro
import pytest

from flex_schemas import wire
from flex_schemas.capture._timeline import survey
from flex_schemas.errors import FlexError
from flex_schemas.records import Event, Exchange, Gap, Source, from_avro, schema_of, to_avro, to_json
from flex_schemas.records._avro import plan_of
from flex_schemas.records._binary import Writer
from flex_schemas.wire import fields, layouts
from flex_schemas.wire._soundness import is_plainly_sound
from flex_schemas.wire._transcoder import Transcoder
from flex_streams.bridge._publishing.event_values import event_values
from flex_streams.sequencer import Sequencer, events_of
from flex_streams.settings import FeedProfile
from flex_streams.status._timeline import Timeline
from tests.support.made_up_tag import with_made_up_tag, zz
from tests.support.tape import D1, Tape, ns, subject

ZZ_FRAME = b"\x11    58001000000014011  0111       7203 \x12ZZ  010020250603\x11"


def test_every_issue_tag_is_read_as_itself_by_each_path():
    """With its numbers and prices blank, and then set: the record must allow both."""
    transcoder = Transcoder()
    for layout in (one for one in layouts.TAG_LAYOUTS if one.tag in layouts.ISSUE_TAGS):
        names = [one.name for one in layout.fields if isinstance(one, fields.Number | fields.Price)]
        for value in (None, 7):
            sent = layout.body("7203", Exchange.XTKS, D1, **dict.fromkeys(names, value))
            frame = wire.encode(wire.Message(1, 1, wire.SCHEDULED, sent), layout.version or "19.5")
            body = wire.decode(frame).body
            assert (frame[41:43].decode(), type(body)) == (layout.tag, layout.body)
            assert [getattr(body, name) for name in names] == [value] * len(names)
            assert is_plainly_sound(frame)
            quick, plain = Writer(), Writer()
            assert transcoder.write_body(quick, frame)
            plain.write(plan_of(Event).parts[-1], body)
            assert quick.take() == plain.take()


def test_a_body_with_no_layout_is_not_sent_as_another_tag():
    with pytest.raises(FlexError, match="a Gap cannot be encoded"):
        wire.encode(wire.Message(1, 1, wire.SCHEDULED, Gap(1, 2)))


def _entries(profile):
    tape = Tape().add(ns(D1, "09:00"), 401, zz(D1), subject("7203"))
    tape.add(ns(D1, "09:01"), 401, f"MG  {D1:%Y%m%d}005 ".encode(), subject("7203"))
    sequencer = Sequencer(profile)
    return [*sequencer.push(list(tape.datagrams())), *sequencer.finish()]


def _published(profile):
    entries = _entries(profile)
    events = list(events_of(entries, "f", Source.CAPTURE, profile))
    values = event_values(entries, "f", Source.CAPTURE, profile, b"")
    assert values == [(event.key.encode(), to_avro(event)) for event in events]
    return events


def zz_goes_from_the_wire_to_an_event():
    from flex_schemas.records._bodies import LotSize
    from flex_simulator import load_scenario
    from flex_simulator.layers import Flex, FlexZZ

    test_every_issue_tag_is_read_as_itself_by_each_path()
    message = wire.decode(ZZ_FRAME)
    assert (type(message.body), message.body.lot_size, message.body.business_day) == (LotSize, 100, D1)
    assert wire.encode(message) == ZZ_FRAME
    assert Flex(ZZ_FRAME)[FlexZZ].lot_size == 100
    assert bytes(Flex(message_type=401) / FlexZZ(lot_size=100, business_day=D1)) == ZZ_FRAME
    assert load_scenario({"faults": [{"kind": "drop", "tag": "ZZ"}]}).faults[0].tag == "ZZ"

    made_up, routing = _published(FeedProfile())
    assert (made_up.id, made_up.key, made_up.body) == ("f/2025-06-03/001/0/1", "f/XTKS/7203", message.body)
    assert (to_json(made_up)["type"], routing.body.price_group) == ("lot_size", 5)
    assert from_avro(Event, to_avro(made_up)) == made_up
    by_the_schema = fastavro.schemaless_reader(BytesIO(to_avro(made_up)), schema_of(Event))
    assert by_the_schema["body"]["lot_size"] == 100
    assert _published(FeedProfile(tags=("ZZ",))) == [made_up]
    assert _published(FeedProfile(tags=("II", "BP", "MG", "LC"))) == [routing]

    assert survey("zz.txt", [ZZ_FRAME])[0].all_days == {b"20250603"}
    timeline = Timeline(D1, 0, FeedProfile())
    for entry in _entries(FeedProfile()):
        timeline.add(entry)
    assert [mark.detail for mark in timeline.view().groups[0].marks if mark.kind == "update"] == [
        "ZZ for XTKS/7203",
        "MG for XTKS/7203",
    ]
    print("done")


def test_a_made_up_tag_of_the_size_of_mg_needs_only_its_record_and_layout(tmp_path):
    assert wire.decode(ZZ_FRAME).unknown_tags == ("ZZ",)
    assert len(zz(D1)) == layouts.MG.size
    assert with_made_up_tag(tmp_path).run(zz_goes_from_the_wire_to_an_event) == "done\n"
