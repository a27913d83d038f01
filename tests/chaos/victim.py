"""`flexbus bridge` or `flexbus agents`, patched to kill -9 itself between two writes when ordered to.

In the folder $CHAOS_FOLDER, `PART.order` names a point and how many times to pass it first. The process
that obeys renames it to `PID.obeyed`. `PID.doing` says what the process is doing, for kills from outside.
"""

import json
import mmap
import os
import signal
import sys
from functools import wraps
from pathlib import Path

from flexbus import cli
from tests.chaos.plan import Point

STARTING, IDLE, IN_A_BATCH = "starting", "between batches", "inside a batch"
_WIDTH = 32


class Trap:
    def __init__(self, folder, part):
        self._order = folder / f"{part}.order"
        self._obeyed = folder / f"{os.getpid()}.obeyed"
        self._passes = {}
        with (folder / f"{os.getpid()}.doing").open("w+b") as file:
            file.truncate(_WIDTH)
            self._doing = mmap.mmap(file.fileno(), _WIDTH)
        self.note(STARTING)

    def note(self, doing):
        self._doing[:] = doing.encode().ljust(_WIDTH)

    def springs(self, point):
        """True if the caller is to die here."""
        try:
            order = json.loads(self._order.read_text())
            if order["point"] != point:
                return False
            self._passes[order["number"]] = passes = self._passes.get(order["number"], 0) + 1
            if passes > order["passes"]:
                self._order.rename(self._obeyed)
                return True
        except FileNotFoundError:
            pass
        return False

    def at(self, point):
        if self.springs(point):
            die()


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def around(owner, name):
    """Replaces a method by the decorated function, which is given the original first."""

    def patch(function):
        original = getattr(owner, name)
        setattr(owner, name, wraps(original)(lambda *given, **named: function(original, *given, **named)))

    return patch


def trap_bridge(trap):
    from flex_schemas.records.journal import MessageEntry
    from flex_streams.bridge._bridge import Bridge
    from flex_streams.bridge._disk.recording import Recording
    from flex_streams.bridge._publishing.course import Course
    from flex_streams.bridge._publishing.writer import FeedWriter

    @around(Bridge, "start")
    def _(start, bridge):
        start(bridge)
        trap.note(IDLE)

    @around(Recording, "_append")
    def _(append, recording, file, datagrams):
        trap.note(IN_A_BATCH)
        before = file.tell()
        append(recording, file, datagrams)
        if trap.springs(Point.TORN_RECORDING):
            file.truncate((before + file.tell()) // 2 + 1)
            die()

    @around(FeedWriter, "_write_events")
    def _(write, writer, values, parcel):
        if values:
            trap.at(Point.BEFORE_EVENTS)
        if len(values) > 1 and trap.springs(Point.AMONG_EVENTS):
            write(writer, values[: len(values) // 2], parcel)
            writer._producer.flush(5)
            die()
        write(writer, values, parcel)

    @around(FeedWriter, "_write_journal")
    def _(write, writer, value, parcel):
        has_messages = any(isinstance(entry, MessageEntry) for entry in parcel.entries)
        if has_messages:
            trap.at(Point.BEFORE_JOURNAL)
        write(writer, value, parcel)
        if has_messages and trap.springs(Point.JOURNAL_IN_FLIGHT):
            writer._producer.flush(0.001)
            die()

    @around(FeedWriter, "poll")
    def _(poll, writer, *seconds):
        poll(writer, *seconds)
        if not writer.pending:
            trap.note(IDLE)

    @around(Course, "_reaches")
    def _(reaches, course, last, check):
        return reaches(course, last, lambda: (trap.at(Point.BRIDGE_RECOVERY), check()))


def trap_worker(trap):
    from flex_streams.agents._agent import JournalAgent
    from flex_streams.agents._feeds import PartitionFeeds
    from flex_streams.agents._offsets import GroupOffsets
    from flex_streams.kafka._fence import FencedPublisher

    @around(JournalAgent, "take_over")
    async def _(take_over, agent):
        await take_over(agent)
        trap.note(IDLE)

    @around(PartitionFeeds, "heads")
    def _(heads, *given):
        trap.at(Point.WORKER_RECOVERY)
        return heads(*given)

    @around(PartitionFeeds, "fold")
    def _(fold, *given):
        trap.note(IN_A_BATCH)
        fold(*given)

    @around(FencedPublisher, "produce")
    def _(produce, publisher, topic, *given, **named):
        point = {"issues": Point.AMONG_OUTPUTS, "feeds": Point.BEFORE_STATUS}.get(topic)
        if point and trap.springs(point):
            publisher.flush(5)
            die()
        produce(publisher, topic, *given, **named)

    @around(FencedPublisher, "commit")
    def _(commit, publisher):
        publisher.deliver()
        trap.at(Point.BEFORE_COMMIT)
        commit(publisher)
        trap.note(IDLE)

    @around(GroupOffsets, "commit")
    async def _(commit, offsets, folded):
        if folded:
            trap.at(Point.BEFORE_OFFSET)
        return await commit(offsets, folded)


def take_out_the_position_guard():
    from flex_streams.rules import FeedRules

    around(FeedRules, "_is_new")(lambda *_: True)


def main(arguments):
    folder = Path(os.environ["CHAOS_FOLDER"])
    if arguments[0] == "bridge":
        trap_bridge(Trap(folder, "bridge"))
    else:
        trap_worker(Trap(folder, "worker"))
        if os.environ.get("CHAOS_UNGUARDED"):
            take_out_the_position_guard()
    cli.main(arguments)


if __name__ == "__main__":
    main(sys.argv[1:])
