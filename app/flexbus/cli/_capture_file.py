"""`--out FILE.pcap`, of `simulate` and `cut`."""

from __future__ import annotations

import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING

from flex_schemas.errors import FlexError
from flexbus.cli._output_file import staged

if TYPE_CHECKING:
    from flex_schemas.capture import Datagram


def check_capture_name(out: str) -> None:
    if out.lower().endswith((".gz", ".zst", ".zip")):
        raise FlexError(f"--out writes plain pcap; for {out}, use --out - and pipe it to the compressor")
    if out == "-" and sys.stdout.isatty():
        raise FlexError("--out - writes a pcap to standard output; pipe it or redirect it")


def write_capture_file(datagrams: Iterable[Datagram], out: str) -> int:
    """Half a day would pass for a day that went silent, so the file appears only when it is whole."""
    from flex_schemas.capture import PcapWriter

    check_capture_name(out)
    with staged(out, lambda file: PcapWriter(file).write_all(datagrams)) as count:
        return count
