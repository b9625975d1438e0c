"""The journal: one ordered topic that every worker writes to and applies in full."""

import asyncio
import uuid
import zlib
from collections.abc import Iterator
from contextlib import AsyncExitStack
from functools import partial

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, ConsumerRecord, TopicPartition
from aiokafka.errors import OffsetOutOfRangeError

from monitor.errors import InputError, ServiceError
from monitor.identity import digest
from monitor.readers.batch import BATCH_ROWS
from monitor.runtimes.kafka import codec
from monitor.runtimes.kafka.topics import REQUEST_TIMEOUT_MS, patiently, stop_client
from monitor.service.entry import Entry, merge
from monitor.service.service import Service

_ORIGIN = b"origin:"


class Journal:
    def __init__(
        self, service: Service, topic: str, brokers: list[str], producer: AIOKafkaProducer
    ) -> None:
        self._service = service
        self._topic = topic
        self._partition = TopicPartition(topic, 0)
        self._producer = producer
        self._advanced = asyncio.Condition()
        self._consumer = AIOKafkaConsumer(
            bootstrap_servers=brokers,
            enable_auto_commit=False,
            auto_offset_reset="none",
            request_timeout_ms=REQUEST_TIMEOUT_MS,
        )

    @property
    def applied(self) -> int:
        return self._service.state.positions.get(self._partition, 0)

    async def open(self, stack: AsyncExitStack) -> None:
        """Make sure that the journal is whole, and is the one that the state folder follows."""
        stack.push_async_callback(stop_client, self._consumer.stop)
        await patiently("opening the journal", self._consumer.start)
        self._consumer.assign([self._partition])
        ends = await patiently(
            "opening the journal", partial(self._consumer.end_offsets, [self._partition])
        )
        if ends[self._partition] == 0:
            await self.write(Entry(), key=_ORIGIN + uuid.uuid4().hex.encode())
        store = self._service.state.store
        origin = await self._origin()
        if await self._service.in_writer(store.settle, "journal", origin) != origin:
            raise InputError(
                f"{store.folder} follows a different {self._topic}: this is another cluster, or "
                "the topic was deleted. Check --broker, or start afresh with an empty --data folder"
            )
        self._consumer.seek(self._partition, self.applied)

    async def write(self, entry: Entry, key: bytes | None = None) -> int:
        """Return, once the broker has the entry, the position that lies just past it."""
        position = 0
        for record in await asyncio.to_thread(lambda: list(codec.encode(entry))):
            # Keyed by content, so that compaction removes nothing but repeats.
            send = partial(
                self._producer.send_and_wait, self._topic, record, key or digest(record).encode(), 0
            )
            position = (await patiently("writing to the journal", send)).offset + 1
        return position

    async def reach(self, position: int) -> None:
        async with self._advanced:
            await self._advanced.wait_for(lambda: self.applied >= position)

    async def follow(self) -> None:
        while True:
            entries = self._entries(await self._fetch())
            while (entry := await asyncio.to_thread(partial(next, entries, None))) is not None:
                await self._service.in_writer(self._service.state.apply, entry)
                async with self._advanced:
                    self._advanced.notify_all()

    async def _origin(self) -> str:
        """The first record's key, which is unique to this journal and so never compacted away."""
        self._consumer.seek(self._partition, 0)
        key = (await self._fetch())[0].key or b""
        if not key.startswith(_ORIGIN):
            raise InputError(f"{self._topic} was not started by mortmon; see kafka.topic_prefix")
        return key.decode()

    async def _fetch(self) -> list[ConsumerRecord]:
        async def fetch() -> list[ConsumerRecord]:
            try:
                fetched = await self._consumer.getmany(timeout_ms=1000)
            except OffsetOutOfRangeError:
                raise ServiceError(
                    f"{self._topic} has lost records, so the book cannot be trusted. "
                    "The topic needs cleanup.policy=compact, and must never be deleted"
                ) from None
            return list(fetched.get(self._partition, []))

        while not (records := await patiently("reading the journal", fetch)):
            pass
        return records

    def _entries(self, records: list[ConsumerRecord]) -> Iterator[Entry]:
        """Small entries are merged, as each costs a commit."""
        pending: list[Entry] = []
        rows = 0
        for record in records:
            try:
                entry = codec.decode(record.value or b"")
            except (ServiceError, zlib.error, ValueError, KeyError, TypeError) as error:
                raise ServiceError(
                    f"cannot read {self._topic} offset {record.offset}: {error}"
                ) from error
            entry.positions[self._partition] = record.offset + 1
            pending.append(entry)
            rows += len(entry)
            if rows >= BATCH_ROWS or record is records[-1]:
                yield merge(pending)
                pending, rows = [], 0
