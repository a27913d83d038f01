"""Runs the shards' steps off the event loop, and tells where each has got to."""

import asyncio
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from threading import get_ident
from types import FrameType

_MOST_OPENING = 8
#: Only a step this long is looked at, as before Python 3.11.9 each look has a slight risk of deadlock.
_LONG_SECONDS = 5.0

#: One call of a function, and an instruction in it.
Place = tuple[FrameType, int]


class Steps:
    """Opening is mostly waiting. All else has one thread, as each keeps the most memory that it ever used."""

    def __init__(self) -> None:
        self._openers = ThreadPoolExecutor(_MOST_OPENING, "opening")
        self._thread = ThreadPoolExecutor(1, "rules")
        self._began: dict[int, float] = {}

    async def take(self, step: Callable[[], None], *, opening: bool) -> None:
        threads = self._openers if opening else self._thread
        await asyncio.get_running_loop().run_in_executor(threads, self._take, step)

    def places(self) -> list[Place]:
        """A step that is long but moves is never found twice in one place."""
        slow = {one for one, at in self._began.copy().items() if time.monotonic() - at > _LONG_SECONDS}
        if not slow:
            return []
        return [(frame, frame.f_lasti) for one, frame in sys._current_frames().items() if one in slow]

    def close(self) -> None:
        self._openers.shutdown(wait=False)
        self._thread.shutdown(wait=False)

    def _take(self, step: Callable[[], None]) -> None:
        self._began[get_ident()] = time.monotonic()
        try:
            step()
        finally:
            del self._began[get_ident()]
