"""Every copy of every message in a capture: on which line, when, and in which packet."""

from array import array
from collections import defaultdict
from collections.abc import Callable, Sequence
from datetime import date
from itertools import groupby
from typing import NamedTuple

from flex_schemas import jst, markers, wire
from flex_schemas.capture import Block
from flex_schemas.capture._numbered import NumberedCapture, Place
from flex_schemas.records import Protocol, Source, group_label, journal
from flex_schemas.wire import mbo
from flex_streams._explain.heard import REPAIR, SECOND, Heard, Lapse, Path, Span
from flex_streams._explain.hosts import File, hosts_of
from flex_streams._explain.placing import Placing

#: A copy may be this far outside a capture and not be lost.
_EDGE = SECOND
_DAY = 86_400 * SECOND
_FOR_EVER = 1 << 62
#: Past so many in a day, the traffic of other services is no longer followed copy by copy.
MOST_DATAGRAMS = 2_000_000


class Arrival(NamedTuple):
    time_ns: int
    line: str
    file: str
    packet: int
    digest: int


class Arrivals:
    """One JST day's. `resolve` gives them their meaning, once the sequencer has had all of the day."""

    def __init__(self) -> None:
        #: By the position of the message or damaged frame that they are copies of.
        self.copies: dict[int, list[Arrival]] = defaultdict(list)
        #: By file, line and group: the time, packet, sequence number and hash of each frame.
        self._frames: dict[tuple[str, str, str], array[int]] = defaultdict(lambda: array("q"))
        self._lapses: list[tuple[str, Lapse]] = []
        self._vigilant: set[str] = set()
        self._count, self._thinned, self.dropped = 0, False, 0
        #: In the recording of a feed with several hosts: whose datagrams follow, as its lines' names begin.
        self._via = ""
        #: Each file's first and last time, and its destinations.
        self._spans: dict[str, list[int]] = {}
        self._destinations: dict[str, set[str]] = defaultdict(set)
        #: By file: the time and hash of each clock marker.
        self._clocks: dict[str, array[int]] = defaultdict(lambda: array("q"))

    def add(self, time_ns: int, destination: str, payload: bytes, file: str, packet: int) -> None:
        self._spans.setdefault(file, [time_ns, time_ns])[1] = time_ns
        self._destinations[file].add(destination)
        if isinstance(marker := markers.decode_marker(payload), markers.Clock):
            self._clocks[file].extend((time_ns, hash(payload)))
        match marker:
            case None:
                self._add_frames(time_ns, self._via + destination, payload, file, packet)
            case markers.Via(host=host):
                self._via = f"{host}/"
            case markers.Belated() as late:
                self._via = f"{late.host}/"
                self._add_frames(late.heard_ns, self._via + late.line, late.payload, file, packet)
            case markers.Clock(thinned=True):
                self._thinned = True
            case markers.Clock(source=Source.LIVE | Source.SIMULATED):
                self._vigilant.add(file)
            case markers.Overflow(count=count, line=line) if count > 0:
                self._lapses.append((file, Lapse(*Path.of("", line)[1:], time_ns, time_ns, count)))
            case markers.Rejoin(since_ns=since_ns):
                self._lapses.append((file, Lapse("", "", since_ns, time_ns)))
            case markers.Repair(extends=False) as repair:
                self._add_frames(repair.heard_ns, REPAIR, repair.payload, file, packet)

    def _add_frames(self, time_ns: int, line: str, payload: bytes, file: str, packet: int) -> None:
        self._count += 1
        roomy = self._count <= MOST_DATAGRAMS
        if not wire.peek_header(payload) and (order := mbo.decode_packet(payload)):
            if roomy or order.control:
                label = group_label(Protocol.MBO, order.group)
                self._frames[file, line, label].extend((time_ns, packet, order.sequence, hash(payload)))
        elif payload != wire.KEEP_ALIVE:
            for frame in wire.split_frames(payload):
                header = wire.peek_header(frame)
                label, sequence = (f"{header.group:03d}", header.sequence or 0) if header else ("", 0)
                if roomy or (header and header.message_type not in wire.FOREIGN_TYPES):
                    self._frames[file, line, label].extend((time_ns, packet, sequence, hash(frame)))

    def resolve(self, entries: Sequence[journal.Entry]) -> Heard | None:
        """Fill `copies`. None if there were too many to compare the lines by."""
        placing = Placing(entries)
        hosts = self._hosts(placing)
        heard = Heard(exact=True, thinned=self._thinned, dropped=self.dropped)
        #: By group and epoch, then by path: when each number first came.
        times: dict[tuple[str, int | None], dict[Path, dict[int, int]]] = defaultdict(dict)
        for (file, name, label), frames in self._frames.items():
            path = _path(label, name, hosts[file])
            if known := name in placing.lines.get(label, ()):
                heard.lines[path].delivered += 0
            for time_ns, packet, digest, epoch, number, position in placing.place(label, frames):
                if position is not None:
                    self.copies[position].append(Arrival(time_ns, name, file, packet, digest))
                if known and number:
                    times[label, epoch].setdefault(path, {}).setdefault(number, time_ns)
        self._frames.clear()
        for label, names in placing.lines.items():  # a line that is declared and never spoke
            for name in names:
                if not any(_path(label, name, host) in heard.lines for host in hosts.values()):
                    heard.lines[_path(label, name, min(hosts.values()))].delivered = 0
        for (label, epoch), by_path in times.items():
            self._compare(heard, label, epoch, by_path)
        for line in heard.lines.values():
            line.misses.sort(key=lambda miss: miss.start)
        for copies in self.copies.values():
            copies.sort()
        self._note_hosts(heard, hosts)
        heard.damaged_alike = {
            hash(entry.fault.raw)
            for entry in entries
            if isinstance(entry, journal.MalformedEntry) and "by the capture" not in entry.fault.reason
            if 1 < len(placing.lines.get(entry.group or "", ())) <= len(self._lines_of(entry))
        }
        return heard if self._count <= MOST_DATAGRAMS else None

    def _lines_of(self, entry: journal.MalformedEntry) -> set[str]:
        return {copy.line for copy in self.copies.get(entry.position, ())}

    def _compare(
        self, heard: Heard, label: str, epoch: int | None, by_path: dict[Path, dict[int, int]]
    ) -> None:
        first: dict[int, int] = {}
        for times in by_path.values():
            first |= {number: at for number, at in times.items() if at < first.get(number, _FOR_EVER)}
        numbers = sorted(first)
        begins, ends = min(span[0] for span in self._spans.values()), max(s[1] for s in self._spans.values())
        for path, line in heard.lines.items():
            if path.group != label:
                continue
            times, index = by_path.get(path, {}), 0
            lags = [at - first[number] for number, at in times.items()]
            line.delivered += len(times)
            line.lags += lags
            edge = _EDGE + max(lags, default=0)
            for delivered, some in groupby(numbers, times.__contains__):
                run = list(some)
                index += len(run)
                if delivered:
                    continue
                start, end = min(first[run[0]], first[run[-1]]), max(first[run[0]], first[run[-1]])
                last = index == len(numbers)
                at_edge = (last and start > ends - edge) or (run[0] == numbers[0] > 1 and end < begins + edge)
                if not (at_edge and times):
                    until = max(end, ends if last else times[numbers[index]])
                    line.misses.append(Span(epoch, run[0], run[-1], len(run), start, end, until))

    def _hosts(self, placing: Placing) -> dict[str, str]:
        files = {name: File(name, start, end, {}) for name, (start, end) in self._spans.items()}
        for name, clocks in self._clocks.items():
            files[name].heard["clock"] = memoryview(clocks)[::2], memoryview(clocks)[1::2]
        for (name, line, label), frames in self._frames.items():
            if line in placing.lines.get(label, ()):
                files[name].heard[line, label] = memoryview(frames)[::4], memoryview(frames)[3::4]
        return hosts_of(files.values())

    def _note_hosts(self, heard: Heard, hosts: dict[str, str]) -> None:
        lapses = (lapse._replace(host=lapse.host or hosts[file]) for file, lapse in self._lapses)
        heard.lapses = list(dict.fromkeys(lapses))  # files that overlap say it twice
        for host in set(hosts.values()):
            files = [file for file in hosts if hosts[file] == host]
            if self._vigilant.issuperset(files):
                heard.vigilant.add(host)
            else:
                for path in [path for path in heard.lines if path.host == host]:
                    spans = (self._spans[file] for file in files if path.line in self._destinations[file])
                    heard.lines[path].captured = [(start, end) for start, end in spans]
            if host:
                start = min(self._spans[file][0] for file in files)
                end = max(self._spans[file][1] for file in files)
                heard.lapses += [
                    Lapse(host, "", *span, inferred=True) for span in ((0, start), (end, _FOR_EVER))
                ]


def _path(label: str, name: str, host: str) -> Path:
    path = Path.of(label, name)
    return path if path.host else path._replace(host=host)


class Listener:
    """Sorts a numbered capture's datagrams into JST days, as the sequencer does.

    `name` shortens the files' names. Those that it would confuse are numbered.
    """

    def __init__(self, capture: NumberedCapture, name: Callable[[str], str] = str) -> None:
        capture.listener, self._capture = self, capture
        self._name, self._names = name, dict[str, str]()
        self._days: dict[date, Arrivals] = defaultdict(Arrivals)
        self._today, self._midnight = Arrivals(), 0

    def take(self, day: date) -> Arrivals | None:
        if arrivals := self._days.pop(day, None):
            arrivals.dropped = self._capture.stats.dropped
        return arrivals

    def __call__(self, block: Block, places: list[Place]) -> None:
        for (time_ns, address, port, payload, _), (file, packet) in zip(block, places, strict=True):
            if time_ns >= self._midnight:
                day = jst.day_of(time_ns)
                self._today, self._midnight = self._days[day], jst.ns_at(day) + _DAY
            if file not in self._names:
                name = self._name(file)
                self._names[file] = name + f" ({len(self._names) + 1})" * (name in self._names.values())
            self._today.add(time_ns, f"{address}:{port}", payload, self._names[file], packet)
