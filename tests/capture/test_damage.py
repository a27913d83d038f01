"""Damaged files raise nothing but CaptureError, and the compiled loops agree with their own source."""

import gzip
import importlib.util
from pathlib import Path

import pytest
import zstandard
from hypothesis import given, settings
from hypothesis import strategies as st

from flex_schemas.capture import Block, CaptureError, Datagram, _merge, _slicer
from tests.capture import samples
from tests.capture.test_files import zipped
from tests.capture.test_historical import FRAMES
from tests.capture.test_packets import LINKS, fragments

ONE = samples.ip_udp(samples.datagrams(1)[0])
ON_ETHERNET = [wrap(ONE) for link, wrap in LINKS.values() if link == 1]
PACKET_FILES = [
    samples.pcap((samples.T0, packet) for packet in ON_ETHERNET),
    samples.pcap((samples.T0, packet[:90]) for packet in fragments() * 2),
    samples.plain_pcapng(samples.datagrams(3)),
    *(
        samples.pcap([(samples.T0, wrap(ONE))] * 2, link, ">")
        for link, wrap in LINKS.values()
        if link in (0, 276)
    ),
]
OTHER_FILES = [
    b"".join(FRAMES),
    gzip.compress(PACKET_FILES[2], mtime=0),
    zstandard.compress(PACKET_FILES[2]),
    zipped(PACKET_FILES[2], b"".join(FRAMES)),
]


@st.composite
def damaged(draw, files):
    content = bytearray(draw(st.sampled_from(files)))
    chance = draw(st.randoms(use_true_random=True))
    for _ in range(chance.randint(1, 6)):
        at, size = chance.randrange(len(content)), chance.choice([1, 1, 1, 2, 4])
        filler = chance.choice([chance.randbytes(size), bytes(size), b"\xff" * size, b"9" * size])
        content[at : at + size] = filler if chance.random() < 0.95 else b""
    return bytes(content[: chance.randrange(len(content))] if chance.random() < 0.2 else content)


def interpreted(module):
    """The module's source, run as Python whether or not a compiled one is installed."""
    name = module.__name__.rpartition(".")[2]
    spec = importlib.util.spec_from_file_location(name, Path(module.__file__).with_name(name + ".py"))
    source = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(source)
    return source


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("damaged")


@pytest.fixture(scope="module")
def python_slicer():
    return interpreted(_slicer).Slicer


@pytest.fixture(scope="module")
def python_merge():
    return interpreted(_merge)


@settings(max_examples=600)
@given(damaged(PACKET_FILES + OTHER_FILES * 2))
def test_a_damaged_file_is_read_or_refused(folder, content):
    try:
        found, stats = samples.read(folder, content)
    except CaptureError:
        return
    assert len(found) == stats.datagrams
    assert all(0 <= d.time_ns < 2**63 and len(d.payload) <= 65_507 for d in found)


def sliced(slicer, pieces):
    found, marks, rest = [], [], b""
    for piece in pieces:
        if not slicer.damage:
            block = slicer.slice(rest + piece)
            marks += [(len(found) + at // 4, mark) for at, mark in slicer.marks if isinstance(mark, tuple)]
            found += block
            rest = (rest + piece)[slicer.used :]
    return found, marks, slicer.packets, slicer.cut, slicer.other, slicer.damage


@settings(max_examples=500)
@given(damaged(PACKET_FILES), st.integers(1, 200))
def test_compiled_and_interpreted_slicers_agree_however_the_file_arrives(python_slicer, content, size):
    pieces = [content[at : at + size] for at in range(0, len(content), size)]
    assert sliced(_slicer.Slicer(), [content]) == sliced(python_slicer(), pieces)


@given(
    st.lists(
        st.lists(st.tuples(st.integers(0, 20), st.binary(max_size=4)), min_size=1), min_size=1, max_size=5
    )
)
def test_compiled_and_interpreted_merges_are_a_stable_sort(python_merge, files):
    files = sorted(
        [
            Datagram(time_ns, "239.255.10.1", 1, payload, len(payload) == 3)
            for time_ns, payload in sorted(file)
        ]
        for file in files
    )
    for module in (_merge, python_merge):
        streams = [
            module.Stream(
                file[0].time_ns, iter([Block.of(file[at : at + 3]) for at in range(0, len(file), 3)])
            )
            for file in files
        ]
        merged = [datagram for block in module.merge(streams).blocks for datagram in block]
        assert merged == sorted((datagram for file in files for datagram in file), key=lambda d: d.time_ns)
