"""Takes a handler through one case, over loopback multicast."""

import socket
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from flex_schemas import jst
from flex_schemas.capture import Datagram, write_pcap
from flex_simulator.sending import Sender
from flexbus._grading.cases import Case
from flexbus._grading.handler import Handler
from flexbus._grading.judge import Difference, differences
from flexbus._grading.protocol import READY, HandlerFault
from flexbus._grading.script import Step
from flexbus.stack._process import free_ports


@dataclass(frozen=True)
class Failure:
    reason: str
    differences: tuple[Difference, ...]
    #: What was sent until then, or None if the handler never became ready.
    pcap: Path | None
    #: The end of the handler's standard error.
    log: str


@dataclass(frozen=True)
class Result:
    case: Case
    seconds: float
    failure: Failure | None


def grade(case: Case, command: Sequence[str], *, seconds: float, folder: Path) -> Result:
    """A failure's pcap goes in `folder`. Raises FlexError if the command cannot be started."""
    steps, started = case.play().steps, time.monotonic()
    [port] = free_ports(1, socket.SOCK_DGRAM)
    sent: list[Datagram] = []
    with Sender(port=port) as sender, Handler(command, port, seconds) as handler:
        try:
            reason, wrong = _play(steps, handler, sender, sent)
        except HandlerFault as fault:
            reason, wrong = f"the handler {fault}", ()
    elapsed = time.monotonic() - started
    if not reason:
        return Result(case, elapsed, None)
    pcap = folder / f"{case.name}.pcap" if sent else None
    if pcap:
        folder.mkdir(parents=True, exist_ok=True)
        write_pcap(pcap, sent)
    return Result(case, elapsed, Failure(reason, wrong, pcap, handler.log))


def _play(
    steps: Sequence[Step], handler: Handler, sender: Sender, sent: list[Datagram]
) -> tuple[str, tuple[Difference, ...]]:
    """The first checkpoint that is failed, if any is. Waiting for each answer keeps socket buffers short."""

    def send(*datagrams: Datagram) -> None:
        for datagram in datagrams:
            sender.transmit(datagram.payload, datagram.address, sender.port)
            sent.append(datagram)

    handler.answer(READY)
    for step in steps:
        send(step.clock)
        rows = handler.answer(step.number)
        if step.checkpoint and (wrong := tuple(differences(step.checkpoint, rows, sent))):
            when = f"{jst.to_datetime(step.time_ns):%Y-%m-%d %H:%M:%S}"
            return f"at {when}, the report for {step.checkpoint.day} has {len(wrong)} issue(s) wrong", wrong
        send(*step.datagrams)
    return "", ()
