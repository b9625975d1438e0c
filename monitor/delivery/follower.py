"""The outbox of a running service, kept in step with its store. Only the event loop changes it."""

import asyncio
import logging
from contextlib import suppress

from monitor.delivery.outbox import KINDS, Outbox
from monitor.errors import ServiceError
from monitor.results.reading import Json
from monitor.service.entry import Entry
from monitor.service.service import Service

log = logging.getLogger(__name__)

_RETRY_SECONDS = 5.0


class Follower:
    def __init__(self, service: Service) -> None:
        self.outbox = Outbox()
        # Set at the next change, and then replaced.
        self.changed = asyncio.Event()
        self._service = service
        self._heard = -1
        self._sequence = 0
        self._lock = asyncio.Lock()

    async def catch_up(self) -> None:
        """It costs nothing while no message has been stored."""
        async with self._lock:
            heard = self._service.state.record.heard
            if heard == self._heard:
                return
            # Taken in at once, so that nobody acts on a part of what was stored together.
            for message in await asyncio.to_thread(self._unread):
                self._sequence = message.pop("sequence")
                self.outbox.add(message)
            self._heard = heard
            self.wake()

    def wake(self) -> None:
        self.changed.set()
        self.changed = asyncio.Event()

    async def store(self, records: list[Json]) -> None:
        if records:
            await self._service.append(Entry(messages=records))
            await self.catch_up()

    async def store_patiently(self, records: list[Json]) -> None:
        """A full disk must not turn into the same message sent over and over."""
        while True:
            try:
                return await self.store(records)
            except ServiceError as error:
                log.warning("deliveries wait: %s", error)
                await asyncio.sleep(_RETRY_SECONDS)

    async def messages(self, ids: list[str]) -> list[Json]:
        def read() -> list[Json]:
            with self._service.state.store.snapshot() as reader:
                return [message for message in map(reader.message, ids) if message]

        return await asyncio.to_thread(read)

    def _unread(self) -> list[Json]:
        with self._service.state.store.snapshot() as reader:
            return reader.messages(KINDS, self._sequence)


async def wait_for(event: asyncio.Event, seconds: float) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
