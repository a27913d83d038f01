"""Tells what a stream holds by its first bytes, never by its name."""

import re
from enum import Enum, auto

from flex_schemas._decoding import NotText, decode_text
from flex_schemas.capture._headers import PCAP_FORMS, PCAPNG_MAGIC
from flex_schemas.text import printable

#: DC1, length, group, sequence and type. Together they are distinct enough to find a frame after damage.
FRAME_START = re.compile(rb"\x11([ \d]{5}\d)(\d{3})[ \d]{8}\d{3}")
HEAD_BYTES = 4096
ZIP_MAGICS = (b"PK\x03\x04", b"PK\x05\x06")
UTF_16_MARKS = (b"\xff\xfe", b"\xfe\xff")

_CONVERT = "convert it with `editcap -F pcapng IN OUT`"
_KNOWN = (
    (b"\x04\x22\x4d\x18", "lz4 data; pipe it through `lz4 -dc` and give - as the capture"),
    (b"7z\xbc\xaf", "a 7-Zip archive; unpack it first"),
    (b"Rar!", "a RAR archive; unpack it first"),
    (b"PK\x03\x04", "a zip archive inside another archive; unpack the outer one first"),
    (b"snoop\0", f"a snoop capture; {_CONVERT}"),
    (b"GMBU", f"a Network Monitor capture; {_CONVERT}"),
    (b"XCP\0", f"a Sniffer capture; {_CONVERT}"),
    (b"\xd0\xcf\x11\xe0", "an Office document"),
    (b"%PDF", "a PDF document"),
    (b"version https://git-lfs", "a Git LFS pointer; fetch the file itself with `git lfs pull`"),
)


class Content(Enum):
    PACKETS = auto()
    HISTORICAL = auto()
    OTHER = auto()


def is_packets(head: bytes) -> bool:
    return head[:4] in PCAP_FORMS or head[:4] == PCAPNG_MAGIC


def content_of(head: bytes) -> Content:
    if is_packets(head):
        return Content.PACKETS
    if head[:2] in UTF_16_MARKS:
        head = head.replace(b"\0", b"")
    frame = FRAME_START.search(head, 0, HEAD_BYTES)
    # Text has no NUL. Frames after one are inside some other format: a tar file, or a foreign capture.
    return Content.HISTORICAL if frame and b"\0" not in head[: frame.start()] else Content.OTHER


def describe(head: bytes) -> str:
    """What something that is no capture seems to be."""
    if not head:
        return "empty"
    if head[257:262] == b"ustar":
        return "a tar archive; pipe it through `tar -xO` and give - as the capture, or unpack it"
    for magic, description in _KNOWN:
        if head.startswith(magic):
            return description
    if len(head) >= HEAD_BYTES:  # it may be cut within a character
        head = head[:HEAD_BYTES].rstrip(bytes(range(0x80, 0x100))) or head
    try:
        text = decode_text(head).text
    except NotText:
        return f"binary data that begins {head[:8].hex(' ')}"
    first_line = text.strip().partition("\n")[0].strip()
    return f'text that begins "{printable(first_line[:40])}"' if first_line else "blank text"
