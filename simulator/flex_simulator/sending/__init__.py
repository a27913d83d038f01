"""Puts datagrams on the network, paced, with clock markers beside them. Loopback unless told otherwise."""

from flex_simulator.sending._guard import Guard, SendError
from flex_simulator.sending._pace import Pace
from flex_simulator.sending._send import Sent, send, send_blocks
from flex_simulator.sending._sender import Sender

__all__ = ["Guard", "Pace", "SendError", "Sender", "Sent", "send", "send_blocks"]
