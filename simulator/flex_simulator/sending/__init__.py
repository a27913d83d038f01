"""Puts datagrams on the network, paced, with clock markers beside them. Loopback unless told otherwise."""

from flex_simulator.sending._guard import Guard, SendError
from flex_simulator.sending._send import Sent, send
from flex_simulator.sending._sender import Sender

__all__ = ["Guard", "SendError", "Sender", "Sent", "send"]
