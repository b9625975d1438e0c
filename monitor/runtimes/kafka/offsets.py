"""Asking the broker what the topics hold, independently of the consumer group."""

import asyncio
import zlib
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition

from monitor.readers.batch import Batch, Reject
from monitor.runtimes.kafka.connection import REQUEST_TIMEOUT_MS, Connection
from monitor.runtimes.kafka.topics import patiently, stop_client
from monitor.service.entry import Entry, Partition, Witness


class Offsets:
    def __init__(self, reach: Connection, topics: list[str]) -> None:
        self._topics = topics
        self._peeking = asyncio.Lock()
        self._vouched: dict[Partition, tuple[int, int]] = {}
        # Apart, as a request for offsets would otherwise queue behind a long poll.
        self._asker, self._peeker, self._uncommitted = (
            AIOKafkaConsumer(
                **reach,
                enable_auto_commit=False,
                auto_offset_reset="earliest",
                isolation_level=level,
                metadata_max_age_ms=10_000,
                fetch_max_wait_ms=100,
                max_partition_fetch_bytes=65_536,
            )
            for level in ("read_committed", "read_committed", "read_uncommitted")
        )

    async def open(self, stack: AsyncExitStack) -> None:
        for consumer in (self._asker, self._peeker, self._uncommitted):
            stack.push_async_callback(stop_client, consumer.stop)
            await patiently("connecting", consumer.start)

    async def ends(self, *, committed: bool = True) -> dict[Partition, int]:
        """A committed end stops at the first open transaction, whatever lies behind that."""
        partitions = []
        for topic in self._topics:
            if not (numbers := self._asker.partitions_for_topic(topic)):
                raise TimeoutError(f"the broker does not list {topic}")
            partitions += [TopicPartition(topic, number) for number in numbers]
        return dict(await (self._asker if committed else self._uncommitted).end_offsets(partitions))

    async def step_over_gap(
        self, where: Partition, position: int | None, until: int
    ) -> Entry | None:
        """An entry that moves `position` to `until`, or None if records lie unread in between.

        Transaction markers, aborted records and compaction leave harmless gaps. Records that
        expired unread are a loss, and the entry says so.
        """
        partition = TopicPartition(*where)
        first = (await self._asker.beginning_offsets([partition]))[partition]
        start = max(position or 0, first)
        if start < until and await self._holds_records(partition, start, until):
            return None
        entry = Entry(positions={where: until})
        if position is not None and position < first:
            place = f"{partition.topic} partition {partition.partition}"
            lost = Reject.of(
                f"{place} offsets {position} to {first - 1}",
                "expired before they were read; send those events again",
                b"",
            )
            entry.batch = Batch(rejects=[lost])
        return entry

    async def shrunken(self, positions: dict[Partition, int]) -> str | None:
        """A topic that is gone, or no longer reaches a position that was read from it."""
        listed = await self._asker.topics()
        if missing := [topic for topic in self._topics if topic not in listed]:
            return missing[-1]
        for where, end in reversed((await self.ends()).items()):
            position = positions.get(where, 0)
            # An end can be understated, so look for the record itself.
            if end < position and self._vouched.get(where) != (end, position):
                found = await self._record_from(TopicPartition(*where), position - 1)
                if found is None or found.offset < position - 1:
                    return where[0]
                self._vouched[where] = end, position
        return None

    async def contradicts(self, witness: Witness) -> bool:
        """Whether another record now has its offset. One that has expired proves nothing."""
        partition = TopicPartition(witness.topic, witness.partition)
        if (await self._asker.beginning_offsets([partition]))[partition] > witness.offset:
            return False
        found = await self._record_from(partition, witness.offset)
        if found is None or found.offset != witness.offset:
            return False
        return zlib.crc32(found.value or b"") != witness.checksum

    async def _record_from(self, partition: TopicPartition, start: int) -> ConsumerRecord | None:
        async with self._peeking_at(partition, start):
            fetched = await self._peeker.getmany(timeout_ms=3000, max_records=1)
        return next(iter(fetched.get(partition, [])), None)

    async def _holds_records(self, partition: TopicPartition, start: int, until: int) -> bool:
        async with self._peeking_at(partition, start), asyncio.timeout(REQUEST_TIMEOUT_MS / 1000):
            while await self._peeker.position(partition) < until:
                fetched = await self._peeker.getmany(timeout_ms=200, max_records=1)
                if records := fetched.get(partition):
                    return bool(records[0].offset < until)
        return False

    @asynccontextmanager
    async def _peeking_at(self, partition: TopicPartition, start: int) -> AsyncIterator[None]:
        async with self._peeking:
            self._peeker.assign([partition])
            try:
                self._peeker.seek(partition, start)
                yield
            finally:
                self._peeker.unsubscribe()
