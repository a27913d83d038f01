"""`flexbus bridge` or `flexbus agents`, patched to kill or freeze itself between two writes when ordered to.

In the folder $CHAOS_FOLDER, `PART.order` names a point and a signal. The process that obeys renames it to
`PID.obeyed`. `PID.reached` is empty while it starts. A host then keeps there the feed time it has sent.
"""

import json
import mmap
import os
import signal
import sys
from contextlib import suppress
from pathlib import Path

from flex_streams.kafka import Topic
from flex_streams.kafka._fence import FencedPublisher
from flexbus import cli
from tests.chaos.cluster.plan import Part, Point
from tests.chaos.victim import around

_WIDTH = 32


class Trap:
    def __init__(self, folder, part):
        self._order = folder / f"{part}.order"
        self._obeyed = folder / f"{os.getpid()}.obeyed"
        with (folder / f"{os.getpid()}.reached").open("w+b") as file:
            file.truncate(_WIDTH)
            self._reached = mmap.mmap(file.fileno(), _WIDTH)

    def note(self, reached):
        self._reached[:] = str(reached).encode().ljust(_WIDTH)

    def at(self, point, first=lambda: None, harm=lambda: None):
        """Several processes may read one order and do what comes `first`. Only one does the `harm`."""
        with suppress(FileNotFoundError):
            order = json.loads(self._order.read_text())
            if order["point"] == point:
                first()
                self._order.rename(self._obeyed)
                harm()
                signal.raise_signal(order["signal"])


def trap_transactions(trap, topic):
    """Only those that begin with a record for this topic."""

    @around(FencedPublisher, "begin")
    def _(begin, publisher):
        begin(publisher)
        publisher.first_topic = None

    @around(FencedPublisher, "produce")
    def _(produce, publisher, *given, **named):
        if publisher.first_topic is None and given[0] is topic:
            trap.at(Point.BEFORE_WRITING)
        publisher.first_topic = publisher.first_topic or given[0]
        produce(publisher, *given, **named)

    @around(FencedPublisher, "commit")
    def _(commit, publisher):
        if publisher.first_topic is topic:
            trap.at(Point.BEFORE_COMMIT, publisher.deliver)
        commit(publisher)


def trap_host(trap):
    from flex_streams.bridge._disk.recording import Recording
    from flex_streams.bridge._hosts.forwarder import Forwarder

    trap_transactions(trap, Topic.JOURNAL)
    reached = [0]

    @around(Forwarder, "_send")
    def _(send, forwarder, datagrams, *given):
        send(forwarder, datagrams, *given)
        reached[0] = datagrams[-1].time_ns if datagrams else reached[0]
        trap.note(reached[0])

    @around(Recording, "_append")
    def _(append, recording, file, *given):
        before = file.tell()
        append(recording, file, *given)
        trap.at(Point.TORN_RECORDING, harm=lambda: file.truncate((before + file.tell()) // 2 + 1))


def trap_worker(trap):
    from flex_streams.agents._agent import JournalAgent

    trap_transactions(trap, Topic.ISSUES)

    @around(JournalAgent, "take_over")
    async def _(take_over, agent):
        await take_over(agent)
        trap.note(0)


def take_out_the_fence():
    """Each worker writes under a name of its own, so none shuts another out."""

    @around(FencedPublisher, "__init__")
    def _(make, publisher, settings, name, *given, **named):
        make(publisher, settings, f"{name}.{os.getpid()}", *given, **named)


def main(arguments):
    folder = Path(os.environ["CHAOS_FOLDER"])
    if arguments[0] == "bridge":
        trap_host(Trap(folder, Part.HOST))
    else:
        trap_worker(Trap(folder, Part.WORKER))
        if os.environ.get("CHAOS_UNFENCED"):
            take_out_the_fence()
    cli.main(arguments)


if __name__ == "__main__":
    main(sys.argv[1:])
