"""Puts a running exchange's datagrams on loopback."""

from collections import Counter

from flex_schemas.addresses import CLOCK_ADDRESS
from flex_schemas.capture import Datagram
from flex_schemas.markers import Clock, decode_marker
from flex_simulator.sending import Sender
from flex_simulator.sending._sender import MILLISECOND_NS


class Multicast:
    """Every line goes to one port. Its clock never goes back."""

    def __init__(self, port: int) -> None:
        self.port = port
        #: By address, how many datagrams have been sent since the clock last stood still.
        self.sent: Counter[str] = Counter()
        self._sender = Sender(port=port)
        self._time_ns = 0

    def send(self, datagram: Datagram) -> None:
        """Markers other than clocks are a receiver's own, and are left out."""
        marker = decode_marker(datagram.payload) if datagram.address == CLOCK_ADDRESS else None
        final = isinstance(marker, Clock) and marker.final
        if final or datagram.time_ns // MILLISECOND_NS > self._time_ns // MILLISECOND_NS:
            self._time_ns = max(self._time_ns, datagram.time_ns)
            self._sender.clock(self._time_ns, final=final)
            self.sent[CLOCK_ADDRESS] += 1
        if marker is None:
            self._sender.transmit(datagram.payload, datagram.address, self.port)
            self.sent[datagram.address] += 1

    def stand_still(self) -> int:
        """Ask for the feed's status. One as of the time that this gives covers all that was sent."""
        if self.sent:
            self._time_ns += MILLISECOND_NS - self._time_ns % MILLISECOND_NS
            self.sent.clear()
        self._sender.clock(self._time_ns, still=True)
        return self._time_ns

    def close(self) -> None:
        self._sender.close()
