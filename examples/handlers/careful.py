"""A FLEX handler that passes `flexbus grade`, in nothing but the standard library.

It has one rule: a value is trusted when nothing newer on its group can have been missed.
"""

import json
import os
import socket
from collections import defaultdict
from contextlib import suppress
from decimal import Decimal
from typing import NamedTuple

GROUPS, LINES = (1, 2, 3), (10, 20)
EXCHANGES = {b"1": "XTKS", b"3": "XNGO", b"6": "XFKA", b"8": "XSAP"}
SILENCE_NS = 90 * 10**9
DAY_NS, JST_NS = 86_400 * 10**9, 9 * 3_600 * 10**9

#: A frame's place in its group: how often the numbering has started, and its sequence number.
Place = tuple[int, int]


def price(field: bytes) -> Decimal | None:
    """Four decimals are implied, whatever the unit flag in the first byte says."""
    if field.isspace():
        return None
    return Decimal(int(field[15:] + field[1:15].strip())) / 10_000


def read_bp(tag: bytes) -> dict:
    base, upper, lower = (price(tag[offset : offset + 16]) for offset in (12, 28, 44))
    return {"base_price": base, "upper_limit": upper, "lower_limit": lower}


def read_ii(tag: bytes) -> dict:
    if b"0" in tag[62:64]:  # only the 19.5 layout has a zero there
        to_be_delisted, on_alert = tag[64:65] in b"78", tag[64:65] in b"45689"
    else:
        to_be_delisted, on_alert = tag[63:64] == b"1", tag[106:107] == b"1"
    return {
        "name": tag[19:39].decode("cp932", "replace").rstrip("\u3000 "),
        "isin": tag[42:54].decode() if tag[41:42] == b"1" else None,
        "trading_unit": None if tag[70:84].isspace() else int(tag[70:84]),
        "to_be_delisted": to_be_delisted,
        "on_alert": on_alert,
    }


#: For each tag that we keep: its reader, and where its business day is.
TAGS = {b"II": (read_ii, slice(10, 18)), b"BP": (read_bp, slice(4, 12))}


def frames_of(datagram: bytes) -> list[bytes]:
    """The whole frames. What is damaged is left out: the other line has it, or else a gap shows."""
    frames = []
    while datagram[1:7].strip().isdigit() and (length := int(datagram[1:7])) > 41:
        frame, datagram = datagram[:length], datagram[length:]
        if len(frame) == length and (frame[0], frame[40], frame[-1]) == (0x11, 0x12, 0x11):
            frames.append(frame)
    return frames


class Group:
    """Both lines of one multicast group, merged."""

    def __init__(self) -> None:
        self.frames: dict[Place, bytes] = {}
        self.highest: Place = (0, 0)
        self.highest_on: dict[int, Place] = dict.fromkeys(LINES, self.highest)
        #: Whatever came at or before this place may have been overtaken by something that we cannot read.
        self.spoilt: Place = (0, 0)
        self.heard_ns = 0
        self.ended = self.testing = False

    def new_day(self) -> None:
        self.highest_on = dict.fromkeys(LINES, (self.highest[0] + 1, 0))

    def admit(self, line: int, frame: bytes) -> Place | None:
        """The frame's place, or None if it is a copy."""
        epoch, highest = self.highest_on[line]
        number = int(frame[10:18])
        known = self.frames.get((epoch, number))
        if number <= highest and known != frame and (known or number == 1):  # the numbering has restarted
            epoch += 1
        place = epoch, number
        self.highest_on[line] = max(self.highest_on[line], place)
        self.highest = max(self.highest, place)
        if place in self.frames:
            if self.frames[place] != frame:  # the lines disagree, and either may be right
                self.spoilt = max(self.spoilt, place)
            return None
        self.frames[place] = frame
        return place

    def whole_since(self, place: Place, now_ns: int) -> bool:
        """Whether we have every message that the group has sent after this one."""
        epoch, highest = self.highest
        restarted = place[0] != epoch  # numbers cannot show what was lost just before a restart
        gap = any((epoch, number) not in self.frames for number in range(place[1], highest))
        silent = now_ns - self.heard_ns > SILENCE_NS and not self.ended
        return not (restarted or gap or silent or place <= self.spoilt)


class Fact(NamedTuple):
    """One tag's values for one issue and day, and where they came from."""

    group: Group
    place: Place
    values: dict


class Handler:
    def __init__(self) -> None:
        self.now_ns = 0
        self.groups: dict[int, Group] = defaultdict(Group)
        #: By business day, then by exchange and code, then by tag.
        self.days: dict[str, dict[tuple[str, str], dict[bytes, Fact]]] = defaultdict(dict)

    def set_time(self, now_ns: int) -> None:
        if (now_ns + JST_NS) // DAY_NS != (self.now_ns + JST_NS) // DAY_NS:
            for group in self.groups.values():
                group.new_day()
        self.now_ns = now_ns

    def hear(self, group: Group, line: int, datagram: bytes) -> None:
        for frame in frames_of(datagram):
            if not frame[10:18].strip().isdigit():  # with no number, we cannot tell what it follows
                group.spoilt = group.highest
            elif place := group.admit(line, frame):
                group.heard_ns = self.now_ns
                try:
                    for tag in frame[41:-1].split(b"\x13"):
                        self.apply(group, place, frame, tag)
                except (ValueError, KeyError):
                    group.spoilt = max(group.spoilt, place)

    def apply(self, group: Group, place: Place, frame: bytes, tag: bytes) -> None:
        kind = tag[:2]
        if kind == b"LC":
            group.testing = tag[4:5] == b"2"
            group.ended = frame[18:21] == b"900" and tag[5:6] == b"2"
        elif kind in TAGS and not group.testing:
            read, day = TAGS[kind]
            issue = EXCHANGES[frame[21:22]], frame[28:40].decode().strip()
            facts = self.days[tag[day].decode()].setdefault(issue, {})
            if kind not in facts or facts[kind].place < place:
                facts[kind] = Fact(group, place, read(tag))

    def report(self, day: str) -> list[dict]:
        rows = []
        for (exchange, code), facts in self.days[day.replace("-", "")].items():
            row = {name: value for fact in facts.values() for name, value in fact.values.items()}
            lower, base, upper = (row.get(name) for name in ("lower_limit", "base_price", "upper_limit"))
            priced = None not in (lower, base, upper) and lower <= base <= upper
            whole = all(fact.group.whole_since(fact.place, self.now_ns) for fact in facts.values())
            trusted = b"II" in facts and priced and whole
            rows.append({"exchange": exchange, "code": code, "trusted": trusted, **row})
        return rows


def join(address: str) -> socket.socket:
    receiver = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    receiver.bind((address, int(os.environ["FLEX_PORT"])))
    membership = socket.inet_aton(address) + socket.inet_aton("127.0.0.1")
    receiver.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
    return receiver


def main() -> None:
    handler, clocks = Handler(), join("239.255.0.1")
    lines = {(group, line): join(f"239.255.{line}.{group}") for group in GROUPS for line in LINES}
    print(json.dumps({"step": 0}), flush=True)
    while True:
        clock = json.loads(clocks.recv(65_536).removeprefix(b"FLEXBUS1"))
        for (group, line), receiver in lines.items():
            with suppress(BlockingIOError):
                while True:
                    handler.hear(handler.groups[group], line, receiver.recv(65_536, socket.MSG_DONTWAIT))
        handler.set_time(clock["time_ns"])
        for row in handler.report(clock["report"]) if "report" in clock else ():
            print(json.dumps(row, default=str))
        print(json.dumps({"step": clock["step"]}), flush=True)


if __name__ == "__main__":
    main()
