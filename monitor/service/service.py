"""A running service: its state, off the event loop, and what a runtime must supply."""

import asyncio
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from monitor.errors import ServiceError
from monitor.results.reading import Json, Reading
from monitor.results.status import status
from monitor.service.entry import Entry
from monitor.service.state import State
from monitor.threads import background

T = TypeVar("T")


class Service(ABC):
    def __init__(self, state: State) -> None:
        self.state = state
        self.capital_failures = 0
        # The last passes over the whole book, which are too slow to make at each scrape.
        self.quality: dict[str, int] = {}
        self.scenarios: Json | None = None
        # Files in the drop folder that could not be taken, and why.
        self.held_files: dict[str, str] = {}
        self._writer = ThreadPoolExecutor(1, "writer")
        # A status values the whole book, so requests queue instead of taking every core.
        self._status_turn = asyncio.Lock()
        self._reporter = background("status")
        self._valuer = background("capital")
        self._last_status: tuple[Reading, bool, Json] | None = None

    @abstractmethod
    async def run(self) -> None:
        """Keep the state up to date until cancelled."""

    @abstractmethod
    async def append(self, entry: Entry) -> None:
        """Return once the entry is durable and the state shows it."""

    @abstractmethod
    async def publish(self, messages: list[Json]) -> None:
        """Send stored messages out."""

    # The answers below are those of a process that works alone.

    async def caught_up(self) -> bool:
        """Whether the state holds everything that was sent before this call."""
        return True

    def has_whole_book(self) -> bool:
        """Whether the state has caught up at least once since the process started."""
        return True

    def not_ready_because(self) -> str | None:
        return None

    def is_leader(self) -> bool:
        """Whether this process raises alarms and recalculates capital."""
        return True

    def lag(self) -> int:
        return 0

    def assigned_partitions(self) -> int:
        return 0

    async def in_writer(self, work: Callable[..., T], *arguments: object) -> T:
        """Everything that touches the store's own connection goes through here."""
        return await asyncio.get_running_loop().run_in_executor(self._writer, work, *arguments)

    async def is_catching_up(self) -> bool:
        return not await self.caught_up() or self.state.loads.announced(time.monotonic())

    async def need_whole_book(self) -> None:
        if await self.is_catching_up():
            raise ServiceError("the book is being loaded; try again shortly")

    async def in_valuer(self, work: Callable[..., T], *arguments: object) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._valuer, work, *arguments)

    async def status(self, as_of: int | None) -> Json:
        return (await self.read_in_full(as_of))[1]

    async def read_in_full(self, as_of: int | None) -> tuple[Reading, Json]:
        """A reading, and its status."""
        async with self._status_turn:
            spoken, behind = self.state.spoken, await self.is_catching_up()
            reading = await asyncio.to_thread(self.state.read, as_of)
            # Meanwhile a load may have begun, or a feed's word overtaken its deaths.
            behind = behind or spoken != self.state.spoken
            behind = behind or self.state.loads.announced(time.monotonic())
            loop = asyncio.get_running_loop()
            result = await loop.run_in_executor(self._reporter, self._status, reading, not behind)
        notices = [*self._about_files(), *result["notices"]]
        return reading, result | {"catching_up": behind, "notices": notices}

    def files_held(self) -> dict[str, str]:
        """From the drop folder or from `ingest`, and why."""
        again = ". Send it again with `mortmon ingest --config` and the workers' settings"
        sent = self.state.sent_files.reasons("held")
        return self.held_files | {name: reason + again for name, reason in sent.items()}

    def _about_files(self) -> Iterator[Json]:
        for name, reason in self.files_held().items():
            yield {"code": "held_file", "message": f"{name} has not been taken in: {reason}."}
        for name, reason in self.state.sent_files.reasons("doubted").items():
            yield {
                "code": "doubted_file",
                "message": f"{name} may have been misread: {reason}. Send it again with `mortmon "
                "ingest --config`, the workers' settings, and a later --extract-date.",
            }

    def close(self) -> None:
        for thread in (self._reporter, self._valuer, self._writer):
            thread.shutdown(cancel_futures=True)

    def _status(self, reading: Reading, simulate: bool) -> Json:
        """The internal model takes seconds, so it is not run on half a book."""
        last = self._last_status
        if last is None or last[0] is not reading or last[1] != simulate:
            last = self._last_status = reading, simulate, status(reading, simulate=simulate)
        return last[2]
