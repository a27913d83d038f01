"""Joins the lines just as the bridge does."""

import selectors
import socket
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress

from flex_schemas.addresses import CLOCK_ADDRESS
from flex_schemas.wire import sniff
from flex_streams.bridge import BridgeError
from flex_streams.bridge._receiving.sockets import granted_bytes, join_line, lines_of
from flex_streams.operations.doctor._finding import Finding, Outcome
from flex_streams.settings import Settings


def _buffers(granted: int, wanted: int) -> Finding:
    if granted >= wanted:
        return Finding("buffers", Outcome.OK, f"each socket gets {granted:,} bytes")
    limit = "net.core.rmem_max" if sys.platform == "linux" else "kern.ipc.maxsockbuf"
    words = f"a socket gets {granted:,} bytes, not {wanted:,}, so a batch may overflow it"
    return Finding("buffers", Outcome.WARNING, f"{words}: sysctl -w {limit}={wanted}")


def _traffic(members: dict[str, socket.socket], seconds: float) -> Finding:
    """A join succeeds even where the switch or a firewall delivers nothing."""
    deadline = time.monotonic() + seconds
    with selectors.DefaultSelector() as silent:
        for line, member in members.items():
            silent.register(member, selectors.EVENT_READ, line)
        while silent.get_map() and (left := deadline - time.monotonic()) > 0:
            for key, _ in silent.select(left):
                with suppress(BlockingIOError):
                    if sniff(members[key.data].recv(65_535)):
                        silent.unregister(key.fileobj)
        if lines := ", ".join(key.data for key in silent.get_map().values()):
            return Finding("traffic", Outcome.FAILED, f"no FLEX in {seconds:g} s on {lines}")
    return Finding("traffic", Outcome.OK, f"heard FLEX on all {len(members)} lines")


def check_network(settings: Settings, listen_seconds: float) -> Iterator[Finding]:
    interface, wanted = settings.bridge.interface, settings.bridge.receive_buffer_bytes
    members: dict[str, socket.socket] = {}
    failures: dict[str, None] = {}
    with ExitStack() as stack:
        for (address, port), senders in lines_of(settings).items():
            try:
                member = stack.enter_context(join_line(address, port, senders, interface, wanted))
            except BridgeError as error:
                failures[str(error)] = None
            else:
                if address != CLOCK_ADDRESS:
                    members[f"{address}:{port}"] = member
        yield from (Finding("joins", Outcome.FAILED, failure) for failure in failures)
        if not failures:
            yield Finding("joins", Outcome.OK, f"joined {len(members)} lines on {interface}")
        if settings.production and interface.startswith("127."):
            yield Finding("joins", Outcome.WARNING, "a production feed listens on loopback: set interface")
        if members:
            yield _buffers(min(map(granted_bytes, members.values())), wanted)
            if listen_seconds:
                yield _traffic(members, listen_seconds)
