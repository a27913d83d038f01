"""What a capture held beside its datagrams, so that nothing in it goes unmentioned."""

import datetime
from collections import Counter
from dataclasses import dataclass, field

from flex_schemas._plural import counted

_MAX_NOTES = 50
_KINDS_SHOWN = 6


@dataclass(slots=True)
class CaptureStats:
    """Counts that grow as a capture is read, and are whole once it ends."""

    #: Records in the files, or frames in Historical text.
    packets: int = 0
    #: IPv4 UDP datagrams that were handed on, FLEX or not.
    datagrams: int = 0
    #: Packets that held no such datagram, by kind: `TCP`, `ARP`, `IPv6`...
    other: Counter[str] = field(default_factory=Counter)
    #: Damage that reading went past, a sentence each.
    notes: list[str] = field(default_factory=list)
    #: Progress through the files as they are stored. The total is None for a pipe.
    bytes_read: int = 0
    bytes_total: int | None = None
    #: The days that Historical text was put on, where its own business days had to tell.
    inferred_dates: set[datetime.date] = field(default_factory=set)
    #: Packets that the capturing hosts say they dropped. A pcapng file says so at its end.
    dropped: int = 0
    #: The first of the notes that a file stops short, if one does.
    cut_off: str | None = None

    def note(self, sentence: str) -> None:
        """Record damage, each sentence once and not without end."""
        if len(self.notes) >= _MAX_NOTES:
            sentence = f"more damage follows; only the first {_MAX_NOTES} findings are listed"
        if sentence not in self.notes:
            self.notes.append(sentence)

    def note_cut(self, clause: str) -> None:
        """Record that a file stops short."""
        self.cut_off = self.cut_off or clause
        self.note(f"{clause}; all before that was read")

    def describe(self) -> str:
        """What was read so far: `it holds 12 packets: 9 TCP, 2 UDP, 1 ARP`."""
        if not self.packets:
            return "it holds no packets"
        kinds = (self.other + Counter({"UDP": self.datagrams})).most_common()
        parts = [f"{count:,} {kind}" for kind, count in kinds[:_KINDS_SHOWN]]
        if rest := sum(count for _, count in kinds[_KINDS_SHOWN:]):
            parts.append(f"{rest:,} of other kinds")
        return f"it holds {counted(self.packets, 'packet')}: {', '.join(parts)}"
