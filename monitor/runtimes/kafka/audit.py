"""Noticing a topic that was cut back or made anew, whose records would pass for ones read."""

import asyncio
from functools import partial

from monitor.runtimes.kafka.offsets import Offsets
from monitor.runtimes.kafka.topics import lost_records, patiently
from monitor.service.entry import Witness
from monitor.service.state import State

_EVERY_SECONDS = 3.0
# A broker that has just started may not know all of its topics yet.
_DOUBTS_BORNE = 3


class Audit:
    def __init__(self, state: State, offsets: Offsets) -> None:
        self._state = state
        self._offsets = offsets
        self.doubted: str | None = None

    async def keep_checking(self) -> None:
        while True:
            await asyncio.sleep(_EVERY_SECONDS)
            await self.check_ends()

    async def check_ends(self) -> None:
        for _ in range(_DOUBTS_BORNE):
            check = partial(self._offsets.shrunken, dict(self._state.positions))
            self.doubted = await patiently("checking the topics", check)
            if self.doubted is None:
                return
            await asyncio.sleep(1)
        raise lost_records(str(self.doubted))

    async def check_witnesses(self) -> None:
        """While no worker ran, a new topic may have grown as long as the old."""
        for witness in await asyncio.to_thread(self._witnesses):
            if await patiently("checking the topics", partial(self._offsets.contradicts, witness)):
                raise lost_records(witness.topic)

    def _witnesses(self) -> list[Witness]:
        with self._state.store.snapshot() as reader:
            return reader.witnesses()
