"""Asking the broker what the topics hold, independently of the consumer group."""

import asyncio
from contextlib import AsyncExitStack

from aiokafka import AIOKafkaConsumer, TopicPartition

from monitor.readers.batch import Batch, Reject
from monitor.runtimes.kafka.connection import REQUEST_TIMEOUT_MS, Connection
from monitor.runtimes.kafka.topics import patiently, stop_client
from monitor.service.entry import Entry, Partition


class Offsets:
    def __init__(self, reach: Connection, topics: list[str]) -> None:
        self._topics = topics
        self._peeking = asyncio.Lock()
        # Two, as a request for offsets would otherwise queue behind a long poll.
        self._asker, self._peeker = (
            AIOKafkaConsumer(
                **reach,
                enable_auto_commit=False,
                auto_offset_reset="earliest",
                isolation_level="read_committed",
                metadata_max_age_ms=10_000,
                fetch_max_wait_ms=100,
                max_partition_fetch_bytes=65_536,
            )
            for _ in range(2)
        )

    async def open(self, stack: AsyncExitStack) -> None:
        for consumer in (self._asker, self._peeker):
            stack.push_async_callback(stop_client, consumer.stop)
            await patiently("connecting", consumer.start)

    async def ends(self) -> dict[Partition, int]:
        partitions = []
        for topic in self._topics:
            if not (numbers := self._asker.partitions_for_topic(topic)):
                raise TimeoutError(f"the broker does not list {topic}")
            partitions += [TopicPartition(topic, number) for number in numbers]
        return dict(await self._asker.end_offsets(partitions))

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

    async def _holds_records(self, partition: TopicPartition, start: int, until: int) -> bool:
        async with self._peeking:
            self._peeker.assign([partition])
            try:
                self._peeker.seek(partition, start)
                async with asyncio.timeout(REQUEST_TIMEOUT_MS / 1000):
                    while await self._peeker.position(partition) < until:
                        fetched = await self._peeker.getmany(timeout_ms=200, max_records=1)
                        if records := fetched.get(partition):
                            return bool(records[0].offset < until)
                return False
            finally:
                self._peeker.unsubscribe()
