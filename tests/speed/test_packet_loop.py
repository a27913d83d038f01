"""Seeded valid and damaged captures give the same bytes compiled, interpreted, and by fastavro."""

import os
import random
import subprocess
import sys
from collections import Counter
from datetime import date

import pytest

from flex_schemas import wire
from flex_schemas.capture import write_pcap
from flex_schemas.records import Event, JournalRecord, Source, from_avro
from flex_schemas.records._avro import plan_of
from flex_schemas.records._binary import Writer
from flex_schemas.wire._soundness import is_plainly_sound
from flex_schemas.wire._transcoder import Transcoder
from flex_simulator import simulate
from flex_streams.sequencer import events_of
from tests.speed import both_ways
from tests.speed.judge import by_fastavro

CAPTURES = int(os.environ.get("FLEXBUS_TEST_CAPTURES", 20))
TELLING_BYTES = b"  00119+-AZaz\x00\x11\x12\x13\x7f\x82\xff"
SHORT_DAY = {
    "start": "07:10",
    "issue_information": "07:11",
    "base_price": "07:12",
    "multicast_group": "07:12",
    "close": "07:13",
    "next_issue_information": "07:14",
    "next_base_price": "07:14",
    "end": "07:15",
}
GROUPS = [
    {"number": 1, "carries": ["issue_information", "multicast_group"]},
    {"number": 2, "carries": ["base_price", "cb_base_price"]},
    {"number": 51, "traffic": 20},
    {"number": 17, "protocol": "mbo", "traffic": 20},
]


def a_day(rng):
    spelling = {
        "layout": rng.choice(["2019", "19.5"]),
        "control_length": rng.choice([12, 15]),
        "blank_sequences": rng.random() < 0.15,
    }
    scenario = {"timetable": SHORT_DAY, "groups": GROUPS, "wire": spelling, "days": rng.choice([1, 2])}
    day = rng.choice([date(2026, 1, 5), date(2021, 3, 1)])
    return list(simulate(scenario, date=day, seed=rng.randrange(1000), size=25).datagrams())


def damaged(rng, data):
    data = bytearray(data)
    at = rng.randrange(len(data))
    how = rng.random()
    if how < 0.05:
        del data[at:]
    elif how < 0.2:
        width = len(data[at : at + rng.choice([3, 8, 16])])
        data[at : at + width] = b" " * width
    else:
        data[at] = rng.choice(TELLING_BYTES)
    return bytes(data)


def with_faults(rng, datagrams):
    """Half of the damage is on both lines, so that it is published."""
    fates = {}
    for datagram in datagrams:
        payload = fates.setdefault(datagram.payload, datagram.payload)
        if payload is datagram.payload and rng.random() < 0.3:
            payload = damaged(rng, payload)
            if rng.random() < 0.5:
                fates[datagram.payload] = payload
        for _ in range(rng.choices([0, 1, 2], [5, 90, 5])[0]):
            yield datagram._replace(payload=payload * rng.choices([1, 2], [97, 3])[0])


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("captures"), random.Random(8)
    for number in range(CAPTURES):
        path, datagrams = folder / f"{number:04d}.pcap", a_day(rng)
        write_pcap(path, with_faults(rng, datagrams) if number % 4 else datagrams)
        if number % 4 == 3:  # the file's own headers too
            content = bytearray(path.read_bytes())
            for _ in range(20):
                content[rng.randrange(len(content) // 2, len(content))] = rng.choice(TELLING_BYTES)
            path.write_bytes(content[: -rng.randrange(1, 200)])
    return {path: both_ways.run(path) for path in sorted(folder.iterdir())}


def test_events_and_journal_equal_fastavros(results):
    kinds = Counter()
    for path, (record, journal, values, _) in results.items():
        events = list(events_of(record.entries, "f", Source.CAPTURE, both_ways.profile_for(int(path.stem))))
        assert values == [(event.key.encode(), b"head" + by_fastavro(event)) for event in events]
        assert journal == by_fastavro(record)
        assert from_avro(JournalRecord, journal) == record
        kinds.update(type(event.body).__name__ for event in events)
        kinds["odd"] += sum(bool(getattr(event.body, "unknown_values", None)) for event in events)
    assert len(kinds) == 7
    assert min(kinds.values()) >= 10


def test_the_interpreted_loop_gives_the_same_bytes(results):
    command = [sys.executable, both_ways.__file__, "--interpreted", next(iter(results)).parent]
    printed = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    assert printed.splitlines() == [f"{path.name} {both_ways.digest(one)}" for path, one in results.items()]


@pytest.mark.parametrize("seed", [1, 4])
def test_the_quick_paths_accept_nothing_that_the_codec_refuses(seed):
    """Every telling byte in every place after the envelope, in a frame of each kind."""
    frames = {one.payload[41:43]: one.payload for one in a_day(random.Random(seed)) if one.payload[0] == 0x11}
    transcoder, sound = Transcoder(), 0
    for frame in (frames[tag] for tag in (b"II", b"BP", b"MG", b"LC")):
        assert is_plainly_sound(frame)
        for at in range(18, len(frame)):
            for byte in set(TELLING_BYTES):
                changed = frame[:at] + bytes([byte]) + frame[at + 1 :]
                if is_plainly_sound(changed):
                    sound += 1
                    body = wire.decode(changed).body
                    ours, theirs = Writer(), Writer()
                    assert transcoder.write_body(ours, changed) == (not body.unknown_values)
                    theirs.write(plan_of(Event).parts[-1], body)
                    assert ours.take() == (b"" if body.unknown_values else theirs.take())
    assert sound > 1000


@pytest.mark.skipif(os.environ.get("CI") != "true", reason="outside CI the extensions are optional")
def test_every_typed_module_is_compiled():
    assert len(both_ways.typed_sources()) > 10
    assert both_ways.compiled_modules() == set(both_ways.typed_sources())
