"""FLEX MBO, the binary order feed, as far as watching its groups needs: header and control tag."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

from flex_schemas.records import Control, ControlKind, Mode, Phase

__all__ = ["Packet", "control_tag", "decode_packet", "encode_packet"]

# group, reboot count, sequence, issue code, update number, packet number, packet total, more, tag count
_HEADER = struct.Struct(">BBI12sIBBBB")
_MODES = {1: Mode.REAL, 2: Mode.TEST}
_PHASES = {0: None, 1: Phase.START, 2: Phase.END}
_CONTROL_SIZE = 3


class Packet(NamedTuple):
    """`reboots` rises when the sequence restarts. `control` is None in a packet of orders."""

    group: int
    reboots: int
    sequence: int
    control: Control | None


def decode_packet(payload: bytes) -> Packet | None:
    """The packet, or None if the datagram is not one: its tags must fill it exactly."""
    if len(payload) <= _HEADER.size:
        return None
    group, reboots, sequence, code, *_, tag_count = _HEADER.unpack_from(payload)
    if not sequence or any(byte and not ord(" ") <= byte <= ord("Z") for byte in code):
        return None
    control = None
    offset = _HEADER.size
    for _ in range(tag_count):
        size = payload[offset] if offset < len(payload) else 0
        tag = payload[offset + 1 : offset + 1 + size]
        if not tag[:1].isupper():
            return None
        if tag[0] == ord("L") and size == len(tag) == _CONTROL_SIZE:
            control = _control(tag[1], tag[2])
        offset += 1 + size
    return Packet(group, reboots, sequence, control) if offset == len(payload) else None


def _control(mode: int, kind: int) -> Control:
    odd = {"mode": mode not in _MODES and mode, "phase": kind not in _PHASES and kind}
    return Control(
        ControlKind.COMMUNICATION if kind else ControlKind.HEALTH_CHECK,
        _PHASES.get(kind, Phase.UNKNOWN),
        _MODES.get(mode, Mode.UNKNOWN),
        unknown_values={name: str(value) for name, value in odd.items() if value is not False},
    )


def control_tag(control: Control) -> bytes:
    """The `L` tag for a communication start or end, or a health check."""
    kind = next(number for number, phase in _PHASES.items() if phase is control.phase)
    return bytes((ord("L"), 2 if control.mode is Mode.TEST else 1, kind))


def encode_packet(
    group: int, sequence: int, tags: Sequence[bytes], *, reboots: int = 0, code: str = ""
) -> bytes:
    """A packet of the given tags, each without its length byte."""
    header = _HEADER.pack(group, reboots, sequence, code.encode("ascii").ljust(12), 0, 1, 1, 0, len(tags))
    return header + b"".join(bytes((len(tag),)) + tag for tag in tags)
