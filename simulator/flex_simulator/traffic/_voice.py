"""One group's messages on one day, as they are numbered and spelt."""

from flex_schemas.records import BatchKind, Control, ControlKind, MessageBody, Phase
from flex_schemas.wire import CONTROL_TYPES, SCHEDULED, UNSCHEDULED, LayoutName, Message, build_frame, encode
from flex_schemas.wire.mbo import control_tag, encode_packet
from flex_simulator.scenario import Scenario
from flex_simulator.scenario.feed import Group
from flex_simulator.traffic._transmission import Copy, Transmission

_MESSAGE_TYPES = {kind: number for number, kind in CONTROL_TYPES.items()}
_PRICE_UPDATE = 100
_PRICE_TAGS = b"NO      14    1    1\x13VL  0           100+"
_ORDER_TAG = b"A" + bytes(19)


class Voice:
    def __init__(self, group: Group, scenario: Scenario, layout: LayoutName, port: int) -> None:
        self.group = group
        addresses = group.addresses(scenario.network.lines)
        self.copies = tuple(Copy(line, address, port) for line, address in enumerate(addresses))
        #: The last that it said of communication.
        self.communication: Phase | None = None
        self.in_batch = False
        self._number, self._mbo, self._layout = group.number, group.mbo, layout
        self._long_control = scenario.wire.control_length == 15
        self._numbers_data = not scenario.wire.blank_sequences
        self._numbers_controls = group.mbo or scenario.wire.numbered_controls
        self._sequence = 0

    def say(self, time_ns: int, body: MessageBody | str, batch: BatchKind | None = None) -> Transmission:
        """A `body` that is a code stands for a price or order message about that issue."""
        number, mbo = self._number, self._mbo
        if isinstance(body, str):
            self._sequence += 1
            return Transmission(time_ns, self._trade(body), self.copies, number, mbo, self._sequence)
        if isinstance(body, Control):
            numbered, message_type = self._numbers_controls, _MESSAGE_TYPES[body.control]
            if body.control is ControlKind.COMMUNICATION:
                self.communication = body.phase
            elif batch:
                self.in_batch = body.phase is Phase.START
        else:
            numbered, message_type = self._numbers_data, SCHEDULED if batch else UNSCHEDULED
        sequence = self._sequence + 1 if numbered else None
        if mbo and sequence and isinstance(body, Control):
            payload = encode_packet(number, sequence, [control_tag(body)])
        else:
            message = Message(number, sequence, message_type, body)
            payload = encode(message, self._layout, long_control=self._long_control)
        self._sequence += numbered
        return Transmission(time_ns, payload, self.copies, number, mbo, sequence, body, batch)

    def _trade(self, code: str) -> bytes:
        """Only its framing is true to life, since receivers here skip its tags."""
        if self._mbo:
            return encode_packet(self._number, self._sequence, [_ORDER_TAG], code=code)
        subject = b"1010111%12b" % code.encode().ljust(5)
        return build_frame(self._number, self._sequence, _PRICE_UPDATE, _PRICE_TAGS, subject)
