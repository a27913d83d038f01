"""One JST day's groups, and the careful reading of any datagram that the packet loop passes on."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

from flex_schemas import wire
from flex_schemas.capture import split_destination
from flex_schemas.records import Control, Malformed, Mode, Protocol, group_label
from flex_schemas.records.journal import MalformedEntry
from flex_schemas.wire import layouts, mbo
from flex_streams.sequencer._belated import Belated
from flex_streams.sequencer._copies import Copies
from flex_streams.sequencer._entry_writer import EntryWriter
from flex_streams.sequencer._events import tag_of
from flex_streams.sequencer._group import Group
from flex_streams.sequencer._outbox import NEVER, Outbox
from flex_streams.sequencer._stream import Line
from flex_streams.settings.profile import MAX_GROUPS, FeedProfile, milliseconds

#: For each group and host.
MOST_LINES = 8
_MOST_HOSTS = 32
#: Added to an order feed group's number in a route's key, above every text group's.
MBO_ROUTE = 1024
ROUTE_BITS = 11
#: A line has shown which group it carries after this many frames.
_SETTLED_FRAMES = 3

_GROUP_AT = layouts.ENVELOPE[1].offset
_MODE_AT, _MODES = layouts.HEADER_SIZE + layouts.MODE.offset, layouts.MODE.table

Route = tuple[Group, Line]


class Receiver:
    """One host's lines. A single bridge's host has no name."""

    def __init__(self, host: str, declared: Mapping[str, Sequence[str]]) -> None:
        self.prefix = host and f"{host}/"
        #: By destination << ROUTE_BITS | group.
        self.routes: dict[int, Route] = {}
        self.latest_route: dict[int, Route] = {}
        #: By destination: the group and number of the last frame that was taken to name the wrong group.
        self.doubted: dict[int, tuple[int, int]] = {}
        self.declare(declared)

    def declare(self, declared: Mapping[str, Sequence[str]]) -> None:
        self.declared = {label: [self.prefix + one for one in lines[:2]] for label, lines in declared.items()}
        self.declared_lines = {line for lines in self.declared.values() for line in lines}

    def name(self, destination: int) -> str:
        return "{}{}:{}".format(self.prefix, *split_destination(destination))


class Day:
    def __init__(self, profile: FeedProfile, out: Outbox) -> None:
        self.out = out
        self.groups: dict[str, Group] = {}
        self.belated: dict[str, Belated] = {}
        #: The host whose datagrams are being read.
        self.receiver = Receiver("", {group.label: group.lines for group in profile.groups})
        self._receivers: dict[str, Receiver] = {}
        self._hosts_down: set[str] = set()
        self._excused: set[Line] = set()
        self._profile = profile
        self._stray_copies = Copies(milliseconds(profile.rules.copy_window_seconds))

    def listen_to(self, host: str) -> None:
        if host not in self._receivers and len(self._receivers) < _MOST_HOSTS:
            self._receivers[host] = Receiver(host, {})
        self.receiver = self._receivers.get(host, self.receiver)

    def declare(self, lines: Mapping[str, Sequence[str]]) -> None:
        self.receiver.declare(lines)
        self._expect_lines()

    def give_up_on(self, hosts: set[str]) -> None:
        """A host that is down is reported as such, so its lines are not, and no restart waits for them."""
        self._hosts_down = hosts
        for line in (line for group in self.groups.values() for line in group.writer.lines):
            host = line.name.rpartition("/")[0]
            if host in hosts and line.up:
                line.up, line.down_at = False, NEVER
                self._excused.add(line)
            elif host not in hosts and line in self._excused:
                line.up, line.missed = True, 0
                self._excused.remove(line)
        self._expect_lines()

    def _expect_lines(self) -> None:
        """A host that runs and hears nothing must be missed, through the lines that it declares."""
        for host, receiver in self._receivers.items():
            for label, group in self.groups.items() if host not in self._hosts_down else ():
                known = {line.name for line in group.writer.lines}
                for name in dict.fromkeys(receiver.declared.get(label, ())):
                    if name not in known and len(known) < MOST_LINES * _MOST_HOSTS:
                        group.add_line(name)

    def group(self, label: str, protocol: Protocol) -> Group | None:
        """The group, made if need be. None once there are too many."""
        if label not in self.groups and len(self.groups) < MAX_GROUPS:
            rules, binary = self._profile.rules, protocol is Protocol.MBO
            writer = EntryWriter(
                label,
                self.out,
                milliseconds(rules.gap_wait_seconds),
                milliseconds(rules.line_silence_seconds),
                binary,
                _binary_mode if binary else _text_mode,
                _tag_filter(self._profile, binary),
            )
            copies = Copies(milliseconds(rules.copy_window_seconds))
            self.groups[label] = Group(writer, copies, milliseconds(rules.health_check_seconds))
            self.belated[label] = Belated(self.groups[label], copies)
            self._expect_lines()
        return self.groups.get(label)

    def read(
        self, destination: int, payload: bytes, cut: bool, received_ns: int, belated: bool = False
    ) -> None:
        """Take a datagram, or what is left of one."""
        if payload == wire.KEEP_ALIVE:
            self.out.keep_alives += 1
        elif packet := mbo.decode_packet(payload):
            if route := self._route(destination, Protocol.MBO, packet.group, payload, received_ns):
                group, line = route
                group.follow_reboots(line, packet.reboots)
                group.offer(line, packet.sequence, payload if packet.control else None, (), received_ns)
        elif (route := self.receiver.latest_route.get(destination)) and route[0].writer.binary:
            reason = "is cut short by the capture" if cut else "is not a header and whole tags"
            route[0].offer_fault(route[1], 0, Malformed("packet", 0, reason, payload), received_ns)
        elif (
            route
            or wire.peek_header(payload)
            or self.receiver.name(destination) in self.receiver.declared_lines
        ):
            self.out.extra_frames -= 1
            for frame in wire.split_frames(payload):
                self.out.extra_frames += 1
                self._read_frame(destination, frame, cut, received_ns, belated)
        else:
            self.out.ignored += 1

    def repair(self, payload: bytes, heard_ns: int, *, extends: bool) -> None:
        """Offer another host's datagram to the gaps."""
        found: list[tuple[str, int, bytes | None]] = []
        if packet := mbo.decode_packet(payload):
            found.append(
                (
                    group_label(Protocol.MBO, packet.group),
                    packet.sequence,
                    payload if packet.control else None,
                )
            )
        else:
            for frame in wire.split_frames(payload):
                try:
                    message = wire.decode(frame, self._profile.layout)
                except wire.MalformedFrame:
                    continue
                label = group_label(Protocol.TEXT, message.group)
                found.append((label, message.sequence or 0, frame if message.body else None))
        found = [item for item in found if item[0] in self.groups]
        self.out.datagrams += bool(found)
        self.out.extra_frames += len(found[1:])
        for label, sequence, kept in found:
            if extends:
                self.groups[label].extend(sequence, heard_ns)
            else:
                self.groups[label].repair(sequence, kept, heard_ns)

    def _read_frame(self, destination: int, frame: bytes, cut: bool, received_ns: int, belated: bool) -> None:
        try:
            message = wire.decode(frame, self._profile.layout)
        except wire.MalformedFrame as error:
            header = wire.peek_header(frame)
            if not (cut and header and header.message_type in wire.FOREIGN_TYPES):
                fault = error.fault
                if cut:
                    fault = Malformed(
                        fault.field, fault.offset, f"{fault.reason} (cut by the capture)", frame
                    )
                self._report(destination, header, fault, received_ns)
                return
            message = wire.Message(*header, None)  # only its number is wanted, and that is whole
        if owner := self._true_route(destination, message):
            group, line = owner
            reason = f"is {message.group:03d}, but the frame has the line and number of {group.writer.label}"
            group.offer_fault(
                line, line.highest + 1, Malformed("group", _GROUP_AT, reason, frame), received_ns
            )
        elif route := self._route(destination, Protocol.TEXT, message.group, frame, received_ns):
            group, line = route
            kept = None if message.body is None else frame
            if belated:
                offer = self.belated[group.writer.label].offer
                offer(line, message.sequence, kept, message.unknown_tags, received_ns)
            elif message.sequence is None:
                group.offer_unnumbered(line, kept, message.unknown_tags, received_ns)
            else:
                group.offer(line, message.sequence, kept, message.unknown_tags, received_ns)

    def _true_route(self, destination: int, message: wire.Message) -> Route | None:
        """Where a sound frame belongs if its group number is damaged.

        Such a frame names a group that is new to its line, yet has the very number that the line owes. If
        that group's next number follows, it is a real one.
        """
        route = self.receiver.latest_route.get(destination)
        if route is None or destination << ROUTE_BITS | message.group in self.receiver.routes:
            return None
        line, declared = route[1], self.receiver.declared.get(group_label(Protocol.TEXT, message.group), ())
        if line.frames < _SETTLED_FRAMES or message.sequence != line.highest + 1 or line.name in declared:
            return None
        if self.receiver.doubted.get(destination) == (message.group, line.highest):
            return None
        self.receiver.doubted[destination] = (message.group, line.highest + 1)
        return route

    def _report(
        self, destination: int, header: wire.Header | None, fault: Malformed, received_ns: int
    ) -> None:
        # A damaged frame's group is believed only if that line has carried it before.
        named = header and self.receiver.routes.get(destination << ROUTE_BITS | header.group)
        if route := named or self.receiver.latest_route.get(destination):
            sequence = header.sequence if header and named else None
            route[0].offer_fault(route[1], sequence or 0, fault, received_ns)
        else:
            self._report_stray(destination, fault, received_ns)

    def _report_stray(self, destination: int, fault: Malformed, received_ns: int) -> None:
        out, line = self.out, self.receiver.name(destination)
        if token := self._stray_copies.token(fault.raw, line, out.now):
            out.malformed += 1
            out.add(
                MalformedEntry(
                    out.position, out.now, None, 0, None, token, False, Mode.UNKNOWN, line, received_ns, fault
                )
            )
        else:
            out.duplicates += 1

    def _route(
        self, destination: int, protocol: Protocol, number: int, frame: bytes, received_ns: int
    ) -> Route | None:
        key = destination << ROUTE_BITS | number + (MBO_ROUTE if protocol is Protocol.MBO else 0)
        if route := self.receiver.routes.get(key):
            return route
        label = group_label(protocol, number)
        group = self.group(label, protocol)
        prefix = self.receiver.prefix
        if group is None or sum(line.name.startswith(prefix) for line in group.writer.lines) >= MOST_LINES:
            reason = f"is {label}, past the limit of {MAX_GROUPS} groups with {MOST_LINES} lines each"
            offset = _GROUP_AT if protocol is Protocol.TEXT else 0
            self._report_stray(destination, Malformed("group", offset, reason, frame), received_ns)
            return None
        name, declared = self.receiver.name(destination), self.receiver.declared.get(label, ())
        lines = {line.name: line for line in group.writer.lines}
        # A declared line that never speaks must be missed, unless this capture uses other addresses.
        for wanted in declared if name in declared else (name,):
            if wanted not in lines:
                lines[wanted] = group.add_line(wanted)
        route = self.receiver.routes[key] = self.receiver.latest_route[destination] = (group, lines[name])
        return route


def _text_mode(frame: bytes) -> Mode:
    if frame.startswith(b"LC", layouts.HEADER_SIZE):
        mode: Mode = _MODES.get(frame[_MODE_AT : _MODE_AT + 1], Mode.UNKNOWN)
        return mode
    body = wire.decode_body(frame)
    return body.mode if isinstance(body, Control) else Mode.UNKNOWN


def _binary_mode(payload: bytes) -> Mode:
    packet = mbo.decode_packet(payload)
    return packet.control.mode if packet and packet.control else Mode.UNKNOWN


def _tag_filter(profile: FeedProfile, binary: bool) -> Callable[[bytes], str] | None:
    return None if profile.publishes_all else partial(_unchosen, profile.tags, binary)


def _unchosen(chosen: tuple[str, ...], binary: bool, frame: bytes) -> str:
    tag = tag_of(frame, binary)
    return "" if tag in chosen else tag
