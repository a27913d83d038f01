"""Compression, archives, pipes, merging, and the limits on them."""

import bz2
import gzip
import io
import lzma
import os
import random
import resource
import sys
import tarfile
import tracemalloc
import zipfile

import pytest
import zstandard

from flex_schemas.capture import Capture, CaptureError
from tests.capture.samples import T0, datagrams, ethernet, ip, pcap, plain_pcap, plain_pcapng, read, save


def zipped(*contents, **named):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in {**{f"day/{n}": content for n, content in enumerate(contents)}, **named}.items():
            archive.writestr(name, content)
    return buffer.getvalue()


PACKERS = {
    "gzip": lambda data: gzip.compress(data, 1),
    "zstd": zstandard.compress,
    "bzip2": bz2.compress,
    "xz": lambda data: lzma.compress(data, preset=0),
}
FORMS = PACKERS | {
    "plain": bytes,
    "zip": zipped,
    "gzip in a zip": lambda data: zipped(gzip.compress(data)),
    "gzip twice": lambda data: gzip.compress(gzip.compress(data)),
    "gzip members and padding": lambda data: gzip.compress(data[:99]) + gzip.compress(data[99:]) + bytes(512),
    "zstd frames after a skippable one": lambda data: (
        b"\x50\x2a\x4d\x18\x02\0\0\0hi" + zstandard.compress(data[:3]) + zstandard.compress(data[3:])
    ),
}
MANY = datagrams(4000)
MANY_PCAP = plain_pcap(MANY)


def pipe_in(monkeypatch, content):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO(content))))


@pytest.mark.parametrize("form", FORMS)
def test_a_file_or_pipe_is_known_by_its_content(tmp_path, monkeypatch, form):
    content = FORMS[form](MANY_PCAP)
    found, stats = read(tmp_path, content)
    assert (found, stats.notes) == (MANY, [])
    pipe_in(monkeypatch, content)
    piped = Capture("-")
    assert list(piped.datagrams()) == MANY
    assert (piped.stats.bytes_read, piped.stats.bytes_total) == (len(content), None)


def test_a_pipe_is_read_once_and_a_file_again(tmp_path, monkeypatch):
    pipe_in(monkeypatch, plain_pcap(MANY[:6:2]))
    mixed = Capture([*save(tmp_path, plain_pcap(MANY[1:6:2])), "-"])
    assert list(mixed.datagrams()) == MANY[:6]
    with pytest.raises(CaptureError, match="only once"):
        mixed.blocks()
    again = Capture(save(tmp_path, MANY_PCAP))
    assert list(again.datagrams()) == list(again.datagrams())
    assert again.stats.packets == len(MANY)


@pytest.mark.parametrize("form", ["gzip", "zstd", "xz"])
def test_compressed_data_that_stops_short_keeps_its_start(tmp_path, form):
    packed = PACKERS[form](MANY_PCAP)
    found, stats = read(tmp_path, packed[: len(packed) * 3 // 4])
    assert found
    assert found == MANY[: len(found)]
    assert f"its {form} data stops short" in stats.notes[0]


def test_a_wrong_checksum_is_refused(tmp_path):
    packed = bytearray(gzip.compress(MANY_PCAP, 1))
    packed[-6] ^= 1
    with pytest.raises(CaptureError, match="gzip data cannot be unpacked"):
        read(tmp_path, packed)


def test_a_zip_of_two_lines_is_merged_and_its_other_files_named(tmp_path):
    extras = {"README.txt": "Lines A and B", "__MACOSX/day/._0": b"\0\5\x16\7"}
    found, stats = read(tmp_path, zipped(plain_pcap(MANY[1::2]), plain_pcapng(MANY[::2]), **extras))
    assert found == MANY
    assert len(stats.notes) == 1
    assert stats.notes[0].endswith('no capture: README.txt (text that begins "Lines A and B")')


def tarred():
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:gz") as archive:
        member = tarfile.TarInfo("day.pcap")
        member.size = len(MANY_PCAP)
        archive.addfile(member, io.BytesIO(MANY_PCAP))
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "file0.pcap is empty"),
        (b"Code,Name\x1b[2J\n7203,Toyota\n", r'it is text that begins "Code,Name\\x1b\[2J"'),
        (b"\x7fELF\2\1\1\0" + bytes(99), "binary data that begins 7f 45 4c 46"),
        (tarred(), "a tar archive"),
        (zipped(**{"notes.txt": "hello"}), "no capture in it: it holds notes.txt"),
        (zipped(MANY_PCAP)[:-30], "zip archive that is cut off or damaged"),
        (gzip.compress(gzip.compress(gzip.compress(gzip.compress(b"x")))), "more than 3 times over"),
    ],
    ids=range(7),
)
def test_what_is_no_capture_is_described(tmp_path, content, message):
    with pytest.raises(CaptureError, match=message):
        read(tmp_path, content)


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(CaptureError, match=r"cannot read .*gone: No such file"):
        Capture([tmp_path / "gone"])
    with pytest.raises(CaptureError, match="is a folder"):
        Capture([tmp_path])


def test_files_are_merged_by_time_whatever_their_order(tmp_path):
    chance = random.Random(1)
    many = datagrams(15_000, step_ns=100)
    files = [[], [], []]
    for datagram in many:
        files[chance.choices(range(3), (8, 5, 1))[0]].append(datagram)
    found, stats = read(
        tmp_path, plain_pcapng(files[2]), b"", plain_pcap(files[0]), plain_pcap([]), plain_pcap(files[1])
    )
    assert found == many
    assert (stats.packets, stats.notes) == (len(many), [f"{tmp_path}/file1.pcap is empty"])


def test_rotated_files_are_opened_one_at_a_time(tmp_path):
    paths = save(tmp_path, *(plain_pcap(MANY[at : at + 10]) for at in range(0, len(MANY), 10)))
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    already_open = len(os.listdir("/dev/fd"))  # by other tests' Kafka clients
    resource.setrlimit(resource.RLIMIT_NOFILE, (already_open + len(paths) // 4, hard))
    try:
        assert list(Capture(sorted(paths, reverse=True)).datagrams()) == MANY
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))


def peak_megabytes(action):
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1] / 2**20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("form", ["gzip", "zstd", "bzip2", "xz"])
def test_a_compression_bomb_is_refused_in_bounded_memory(tmp_path, form):
    records = pcap([(T0, bytes(65_000))] * 64)
    pack = gzip.compress if form == "gzip" else PACKERS[form]
    capture = Capture(save(tmp_path, pack(records) + pack(records[24:]) * 250))  # 1 GB

    def refused():
        with pytest.raises(CaptureError, match="expands to more than 500 times"):
            sum(map(len, capture.blocks()))

    assert peak_megabytes(refused) < 60
    assert capture.stats.packets < 64 * 40


def test_a_zip_bomb_is_refused_before_it_is_read(tmp_path):
    with pytest.raises(CaptureError, match="expands to more than 500 times"):
        read(tmp_path, zipped(plain_pcap([]) + bytes(80 * 2**20)))


def test_a_flood_of_fragments_is_counted_in_bounded_memory(tmp_path):
    flood = ((T0, ethernet(ip(bytes(8000), fragment=0x2001, identification=n))) for n in range(3000))
    capture = Capture(save(tmp_path, pcap(flood)))
    assert peak_megabytes(lambda: list(capture.blocks())) < 8
    assert "IP fragments are missing from 3,000 datagrams" in capture.stats.notes[0]
