"""The service with no broker: an entry is durable once SQLite has it."""

import asyncio

from monitor.errors import InputError, NotStored
from monitor.results.reading import Json
from monitor.service.entry import Entry
from monitor.service.service import Service
from monitor.service.state import State


class Standalone(Service):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._faults: asyncio.Queue[Exception] = asyncio.Queue()

    async def run(self) -> None:
        raise await self._faults.get()

    async def append(self, entry: Entry) -> None:
        try:
            await self.in_writer(self.state.apply, entry)
        except (InputError, NotStored):
            raise  # nothing was stored
        except Exception as fault:
            # The book may now differ from the store. A restart rebuilds it.
            self._faults.put_nowait(fault)
            raise

    async def publish(self, messages: list[Json]) -> None:
        """With no topics to send them to, messages are read from /v1/messages and the log."""
