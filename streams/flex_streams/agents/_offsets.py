"""The group's offsets in the journal. They may lag, as each head says what its feed has folded.

They only ever follow a committed transaction, so they need no fence. They stay out of the transactions, as
librdkafka's call for that can wait for ever once the group's coordinator has died.
"""

import asyncio
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from aiokafka.errors import KafkaError
from faust.types import TP

from flex_streams.kafka import KafkaUnreachable

_EVERY_SECONDS = 1.0
#: As long as a broker itself waits for a commit's replicas.
_REWIND_SECONDS = 5.0


class GroupOffsets:
    def __init__(self, app: Any, journal: str) -> None:
        self._app = app
        self._journal = journal

    async def follow(self, folded: Callable[[], Mapping[int, int]]) -> None:
        """For ever, beside the folding, which never waits for it."""
        committed: Mapping[int, int] = {}
        while True:
            await asyncio.sleep(_EVERY_SECONDS)
            if (offsets := folded()) != committed and await self.commit(offsets):
                committed = offsets

    async def commit(self, offsets: Mapping[int, int]) -> bool:
        """It waits while the group has no coordinator, and gives False if the group refuses."""
        with suppress(KafkaError):
            if offsets:
                await asyncio.wrap_future(self._send(offsets))
            return True
        return False

    def rewind(self, partition: int) -> None:
        """It blocks, so it is for a shard's thread."""
        try:
            self._send({partition: 0}).result(_REWIND_SECONDS)
        except (KafkaError, TimeoutError) as error:
            raise KafkaUnreachable(f"cannot commit an offset of {self._journal}: {error!r}") from None

    def _send(self, offsets: Mapping[int, int]) -> Future[None]:
        places = {TP(self._journal, partition): offset for partition, offset in offsets.items()}
        done: Future[None] = self._app.consumer.send_offsets(places)
        return done
