"""A live bridge: its parts, its threads, and how it starts and stops."""

import logging
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from threading import Event, Thread
from typing import Self

from prometheus_client import CollectorRegistry, ProcessCollector

from flex_schemas.errors import FlexError
from flex_streams.bridge._disk.recording import Recording
from flex_streams.bridge._disk.retention import Retention, free_bytes
from flex_streams.bridge._disk.state import STATE_FILE, State, load, locked
from flex_streams.bridge._errors import BridgeError, Displaced, Undelivered, WrongClock
from flex_streams.bridge._hosts.home import Home
from flex_streams.bridge._hosts.merged import MergedRecording
from flex_streams.bridge._hosts.relay import HostRelay
from flex_streams.bridge._metrics import Figures, Metrics
from flex_streams.bridge._publishing.relay import Relay
from flex_streams.bridge._publishing.relaying import BaseRelay
from flex_streams.bridge._receiving.backlog import Backlog
from flex_streams.bridge._receiving.inbox import follow_operators
from flex_streams.bridge._receiving.intake import Intake
from flex_streams.bridge._receiving.sockets import Sockets
from flex_streams.bridge._receiving.stamper import FeedStamper, Stamper, WallStamper
from flex_streams.bridge._repairing.gaps import GAPS_FILE
from flex_streams.bridge._repairing.spool import Spool
from flex_streams.settings import Settings

_log = logging.getLogger(__name__)

_SYNC_SECONDS = 1
_STALLED_SECONDS = 5
_STUCK_SECONDS = 30


class Bridge:
    """Publishes multicast as the feed `settings.feed`, or `local`, from threads of its own.

    As a context manager it starts, waits until it is ready, and stops at the end of the block.
    """

    def __init__(self, settings: Settings) -> None:
        if settings.production and not settings.feed:
            raise BridgeError("a production feed needs a name: set feed, or give --feed")
        if settings.production and settings.bridge.clock == "feed" and not settings.bridge.allow_replay:
            raise BridgeError(
                "--clock feed is for replays and simulations; in production it takes --allow-replay"
            )
        if settings.bridge.host and not (settings.feed and settings.bridge.state_dir):
            raise BridgeError("--host needs --feed, which the hosts share, and a --state-dir of its own")
        self._settings = settings
        self._name = settings.feed or "local"
        self._metrics = Metrics(self._figures)
        #: Its Prometheus metrics, once it has started.
        self.registry = CollectorRegistry()
        self._resources = ExitStack()
        self._stopping = Event()
        self._ended = Event()
        self._progress: object = None
        self._progressed_at = 0.0
        self._failure: BaseException | None = None
        self._threads: list[Thread] = []
        self._recording: Recording | None = None
        self._merged: MergedRecording | None = None
        self._home: Home | None = None

    def __enter__(self) -> Self:
        self.start()
        self.wait_until_ready()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    @property
    def feed(self) -> str:
        """The name being published: NAME, or NAME-run2 and so on once a sender has started again."""
        return writer.feed if self._threads and (writer := self._relay.writer) else self._name

    @property
    def position(self) -> int | None:
        """The last position that this bridge knows that feed's journal to have."""
        return self._relay.position if self._threads else None

    @property
    def leads(self) -> bool:
        """Whether it writes the feed just now. Of a merged feed's hosts, one does."""
        return bool(self._threads and self._relay.writer) and not self._stopping.is_set()

    def start(self) -> None:
        """Join the groups and begin to receive. Kafka is reached in the background."""
        if self._threads:
            raise BridgeError("a bridge starts only once")
        with ExitStack() as resources:
            self._assemble(resources)
            self._resources = resources.pop_all()
        self.registry.register(self._metrics)
        ProcessCollector(registry=self.registry)
        run = self._stamper.run
        self._spawn("intake", lambda: self._intake.run(self._stopping))
        self._spawn("relay", lambda: self._relay.run(run))
        self._spawn("sync", self._keep_syncing)
        if isinstance(relay := self._relay, HostRelay):
            self._spawn("forwarder", lambda: relay.forwarder.run(run))
        for recording in filter(None, [self._recording, self._merged]):
            retention = Retention(recording.folder, self._settings.bridge, self._stopping, self._delivered)
            self._spawn("retention", retention.run)
        self._spawn("operators", self._follow_operators)

    def wait_until_ready(self, timeout: float = 60) -> None:
        """Return once it can publish. Otherwise stop it, and raise the reason."""
        deadline = time.monotonic() + timeout
        while (reason := self.why_not_ready()) is not None:
            if self.wait(0.01) or time.monotonic() > deadline:
                self._failure = self._failure or BridgeError(f"not ready after {timeout:g} s: {reason}")
                self.stop()

    def wait(self, timeout: float | None = None) -> bool:
        """Whether it has ended by itself, which is a failure that `stop` raises."""
        return self._ended.wait(timeout)

    def stop(self) -> None:
        """Stop receiving, and wait for Kafka to take the rest. Raises Undelivered if it does not."""
        if not self._threads or self._stopping.is_set():
            return
        self._stopping.set()
        with self._resources:
            for thread in self._threads:
                thread.join()
            if self._home and isinstance(self._failure, WrongClock):
                self._home.disown(self._stamper.now_ns)
                raise self._failure
        self._account()

    def why_not_ready(self) -> str | None:
        """None once the groups are joined and Kafka takes what is sent."""
        if not self._threads or self._stopping.is_set() or self._ended.is_set():
            return "not running"
        if self._lag_seconds() > _STALLED_SECONDS:
            return f"Kafka has acknowledged nothing for {self._lag_seconds():.0f} s"
        return self._relay.hindrance

    def why_not_alive(self) -> str | None:
        """None while it receives. A silent feed or an absent broker does not count against it."""
        if self._failure:
            return "it has failed"
        if self._threads and time.monotonic() - self._intake.turned_at > _STUCK_SECONDS:
            return "it has stopped reading its sockets"
        return None

    def _assemble(self, resources: ExitStack) -> None:
        settings, folder = self._settings, self._settings.bridge.state_dir
        state, spool = State(self._name, settings.bridge.clock), None
        if folder:
            resources.enter_context(locked(folder))
            fresh, state = state, load(folder / STATE_FILE, State) or state
            if (state.feed, state.clock) != (fresh.feed, fresh.clock):
                raise BridgeError(
                    f"{folder} belongs to the feed {state.feed} with --clock {state.clock}; "
                    "give each feed a state directory of its own"
                )
            spool = Spool(folder)
            with suppress(OSError):  # the recording reports a full disk
                (folder / GAPS_FILE).unlink(missing_ok=True)
                spool.create()
        sockets = Sockets(settings)
        resources.callback(sockets.close)
        recording = None
        if place := settings.bridge.record or (folder and folder / "recording"):
            if not (folder and place.resolve() == folder.resolve()):
                resources.enter_context(locked(place))
            recording = self._recording = Recording(place)
            resources.callback(recording.sync)
            resources.callback(recording.close)
        run = max(state.run, recording.run if recording else 1)
        unsent = range(max(state.run, 1), run + 1)
        end = (recording.last_ns, recording.last_clock) if recording and recording.run == run else (0, None)
        if settings.bridge.clock == "wall":
            self._stamper: Stamper = WallStamper(settings, run, *end, sockets.drained_ns)
        else:
            if end[1] is None and state.run == run:  # with its recording gone, the run must be named anew
                state = State(state.feed, state.clock, 0, state.name_number - 1)
            self._stamper = FeedStamper(settings, run, *end)
        recorded = {number: recording.extents(number) for number in unsent} if folder and recording else {}
        self._backlog = Backlog(settings.bridge.backlog_bytes)
        self._intake = Intake(sockets, self._stamper, recording, spool, self._backlog)
        halves, calls = (self._intake, self._backlog), (self._metrics.observe, self._check)
        if settings.bridge.host and folder and recording:
            self._home = home = Home(settings, folder, state, recording)
            self._merged = merged = MergedRecording(folder / "merged")
            resources.callback(merged.close)
            self._relay: BaseRelay = HostRelay(settings, state, home, recorded[run], *halves, merged, *calls)
        else:
            self._relay = Relay(settings, state, recorded, *halves, sockets.drained_ns, *calls)
        _log.info("joined %s groups on %s", len(sockets), settings.bridge.interface)

    def _spawn(self, name: str, work: Callable[[], None]) -> None:
        def run() -> None:
            try:
                work()
            except BaseException as error:
                self._failure = self._failure or error
                self._ended.set()

        self._threads.append(thread := Thread(target=run, name=f"bridge-{name}", daemon=True))
        thread.start()

    def _keep_syncing(self) -> None:
        while self._recording and not self._stopping.wait(_SYNC_SECONDS):
            self._recording.sync()

    def _follow_operators(self) -> None:
        def writing() -> str | None:
            return self.feed if self._relay.writer and self.why_not_ready() is None else None

        follow_operators(self._settings.kafka, writing, self._intake.submit, self._stopping)

    def _delivered(self) -> bool:
        return self.why_not_ready() is None and not self._backlog.datagrams

    def _check(self) -> None:
        if not self._stopping.is_set():
            return
        progress, patience = ("stopping", self._relay.progress), self._settings.bridge.drain_seconds
        if progress != self._progress:
            self._progress, self._progressed_at = progress, time.monotonic()
        elif self._failure or time.monotonic() - self._progressed_at > patience:
            raise Undelivered(f"Kafka has taken nothing for {patience:g} s")

    def _account(self) -> None:
        figures, failure = self._figures(), self._failure
        if isinstance(self._stamper, FeedStamper) and self._stamper.untimed and not failure:
            raise Undelivered(
                f"{self._stamper.untimed:,} datagrams were not published: no clock datagram came"
            )
        if failure is None:
            return
        if not isinstance(failure, FlexError | OSError) or not (
            isinstance(failure, Undelivered) or self._relay.writer
        ):
            raise failure
        kept = self._settings.bridge.state_dir and not figures.unrecorded
        remedy = "a restart sends them"
        if isinstance(failure, Displaced):
            remedy = "`flexbus repair` hands the recording to that writer"
        raise Undelivered(
            f"{failure}. {figures.backlog:,} datagrams and {figures.unacknowledged:,} entries were not "
            f"delivered{f'; they are recorded, and {remedy}' if kept else ''}"
        )

    def _lag_seconds(self) -> float:
        since = self._relay.waiting_since
        return time.monotonic() - since if since else 0

    def _figures(self) -> Figures:
        recording, writer = self._recording, self._relay.writer
        return Figures(
            feed=self.feed,
            ready=self.why_not_ready() is None,
            dropped=self._intake.dropped,
            refused=self._stamper.refused,
            unrecorded=recording.unrecorded if recording else 0,
            recording=recording is not None and recording.trouble is None,
            free_bytes=free_bytes(recording.folder) if recording else None,
            backlog=self._backlog.datagrams,
            unacknowledged=writer.pending if writer else 0,
            lag_seconds=self._lag_seconds(),
            leading=self.leads if self._merged else None,
        )
