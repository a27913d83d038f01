"""The group's offsets in the journal. They may lag, as each head says what its feed has folded.

They are committed as a member of the group, which refuses one that it has dropped. They stay out of the
transactions, as librdkafka's call for that can wait for ever once the group's coordinator has died.
"""

import asyncio
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from aiokafka.errors import KafkaError
from faust.types import TP

from flex_streams.kafka import KafkaUnreachable

_EVERY_SECONDS = 1.0


class GroupOffsets:
    def __init__(self, app: Any, journal: str, timeout_seconds: float) -> None:
        self._app = app
        self._journal = journal
        self._timeout_seconds = timeout_seconds
        self._loop = asyncio.get_running_loop()

    async def follow(self, folded: Callable[[], Mapping[int, int]]) -> None:
        """For ever, beside the folding, which never waits for it."""
        committed: Mapping[int, int] = {}
        while True:
            await asyncio.sleep(_EVERY_SECONDS)
            if (offsets := folded()) != committed:
                with suppress(KafkaUnreachable):
                    await self.commit(offsets)
                    committed = offsets

    async def commit(self, offsets: Mapping[int, int]) -> None:
        places = {TP(self._journal, partition): offset for partition, offset in offsets.items()}
        try:
            if places:
                await asyncio.wait_for(self._app.consumer.commit_offsets(places), self._timeout_seconds)
        except (KafkaError, TimeoutError) as error:
            raise KafkaUnreachable(f"cannot commit an offset of {self._journal}: {error!r}") from None

    def rewind(self, partition: int) -> None:
        """It blocks, so it is for a shard's thread."""
        done = asyncio.run_coroutine_threadsafe(self.commit({partition: 0}), self._loop)
        done.result(2 * self._timeout_seconds)  # the loop may stop first
