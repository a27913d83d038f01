"""`--out FILE.pcap`, of `simulate` and `cut`."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from flex_schemas.errors import FlexError

if TYPE_CHECKING:
    from flex_schemas.capture import Datagram


def check_capture_name(out: str) -> None:
    if out.lower().endswith((".gz", ".zst", ".zip")):
        raise FlexError(f"--out writes plain pcap; for {out}, use --out - and pipe it to the compressor")
    if out == "-" and sys.stdout.isatty():
        raise FlexError("--out - writes a pcap to standard output; pipe it or redirect it")


def write_capture_file(datagrams: Iterable[Datagram], out: str) -> int:
    from flex_schemas.capture import PcapWriter, write_pcap

    check_capture_name(out)
    if out == "-":
        return PcapWriter(sys.stdout.buffer).write_all(datagrams)
    if os.path.exists(out) and not os.path.isfile(out):
        return write_pcap(out, datagrams)
    # Half a day would pass for a day that went silent, so the file appears only when it is whole.
    target = Path(out).resolve()
    unfinished = target.with_name(f"{target.name}.{os.getpid()}.part")
    try:
        count = write_pcap(unfinished, datagrams)
        unfinished.replace(target)
    except OSError as error:
        if error.filename not in (None, str(unfinished)):
            raise
        raise FlexError(f"cannot write {out}: {error.strerror}") from None
    finally:
        unfinished.unlink(missing_ok=True)
    return count
