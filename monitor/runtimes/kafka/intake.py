"""The Faust agent that validates this worker's share of the input and journals it."""

import asyncio
import zlib
from bisect import bisect_left
from collections.abc import AsyncIterable, Iterator
from contextlib import suppress
from functools import partial
from operator import attrgetter

from aiokafka.errors import IllegalStateError
from faust.types import TP

from monitor.errors import InputError, ServiceError
from monitor.readers.batch import BATCH_ROWS
from monitor.readers.json_lines import is_one_value, read_values, values_in
from monitor.results.reading import Json
from monitor.runtimes.kafka.connection import Connection
from monitor.runtimes.kafka.faust_batches import BatchApp, Fetch, Record
from monitor.runtimes.kafka.journal import Journal
from monitor.runtimes.kafka.offsets import Offsets
from monitor.runtimes.kafka.topics import Topics, patiently
from monitor.service.entry import Entry, Partition, Witness, advance
from monitor.service.sent_files import judge
from monitor.service.state import State
from monitor.settings.inputs import Inputs


class Intake:
    def __init__(
        self, state: State, topics: Topics, reach: Connection, journal: Journal, offsets: Offsets
    ) -> None:
        self._state = state
        self._journal = journal
        self._offsets = offsets
        self._journalled: dict[Partition, int] = {}
        self._one_at_a_time = asyncio.Lock()
        self.app = BatchApp(
            topics.named("monitor"),
            reach,
            state.store.folder / "faust",
            self.position,
        )
        inputs = self.app.topic(*topics.inputs, key_serializer="raw", value_serializer="raw")
        self.app.agent(inputs, name="intake")(self._agent)

    def position(self, partition: Partition) -> int | None:
        """The first offset that is not known to be in the journal."""
        known = (self._journalled.get(partition), self._state.positions.get(partition))
        return max((offset for offset in known if offset is not None), default=None)

    async def run(self) -> None:
        try:
            await self.app.start()
            failure = await self.app.failure()
        finally:
            with suppress(TimeoutError):
                await asyncio.wait_for(self.app.stop(), 10)
        if isinstance(failure, InputError | ServiceError):
            raise failure
        raise ServiceError(f"Faust stopped: {failure!r}") from failure

    async def nudge(self, partition: Partition, end: int) -> None:
        """Get a partition that stands short of its end moving again."""
        if not self._one_at_a_time.locked():
            async with self._one_at_a_time:
                await self._arrive_at(partition, end)

    async def _agent(self, fetches: AsyncIterable[Fetch]) -> None:
        async for fetch in fetches:
            async with self._one_at_a_time:
                await self._take(*fetch)

    async def _take(self, partition: Partition, records: list[Record]) -> None:
        if not await self._arrive_at(partition, records[0].offset):
            return
        first = bisect_left(records, self.position(partition) or 0, key=attrgetter("offset"))
        entries = _entries(Fetch(partition, records[first:]), self._state.settings)
        while (entry := await asyncio.to_thread(lambda: next(entries, None))) is not None:
            await self._write(entry)

    async def _arrive_at(self, partition: Partition, offset: int) -> bool:
        """Whether all before `offset` is in the journal. If not, go back for it."""
        position = self.position(partition)
        if offset <= (position or 0):
            return True
        check = partial(self._offsets.step_over_gap, partition, position, offset)
        entry = await patiently("checking a gap in the input", check)
        if entry is not None and entry.batch.rejects:
            # Another worker may have read them in time, and this one not have heard yet.
            await self._journal.reach(await self._journal.write(Entry()))
            if self.position(partition) != position:
                return await self._arrive_at(partition, offset)
        if entry is not None:
            await self._write(entry)
            return True
        with suppress(IllegalStateError):  # it has gone to another worker, which will go back
            await self.app.rewind({TP(*partition): position or 0})
        return False

    async def _write(self, entry: Entry) -> None:
        await self._journal.write(entry)
        advance(self._journalled, entry.positions)


def _entries(fetch: Fetch, inputs: Inputs) -> Iterator[Entry]:
    (topic, number), records = fetch
    texts: list[bytes] = []
    offsets: list[int] = []
    lines: dict[int, int] = {}  # by index, in records of several values
    messages: list[Json] = []

    def place(index: int) -> str:
        return f"{topic} partition {number} offset {offsets[index]} line {lines.get(index, 1)}"

    for record in records:
        if is_one_value(value := record.value or b""):
            texts.append(value)
            offsets.append(record.offset)
        else:
            verdict = judge(value, inputs)
            messages += verdict.messages
            for line, text in values_in([] if verdict.is_refused else [value]):
                lines[len(texts)] = line
                texts.append(text)
                offsets.append(record.offset)
        if len(texts) >= BATCH_ROWS or record is records[-1]:
            yield Entry(
                read_values(texts, place, inputs),
                {(topic, number): record.offset + 1},
                messages,
                witnesses=[Witness(topic, number, record.offset, zlib.crc32(value))],
            )
            texts, offsets, lines, messages = [], [], {}, []
