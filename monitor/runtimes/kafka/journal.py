"""The journal: one ordered topic that every worker writes to and applies in full."""

import asyncio
import uuid
from collections.abc import Iterator
from contextlib import AsyncExitStack
from dataclasses import replace
from functools import partial

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, ConsumerRecord, TopicPartition
from aiokafka.errors import OffsetOutOfRangeError

from monitor.errors import Damaged, InputError
from monitor.limits import LARGEST_RECORD
from monitor.readers.batch import BATCH_ROWS
from monitor.runtimes.kafka.connection import Connection
from monitor.runtimes.kafka.topics import lost_records, patiently, stop_client
from monitor.service import codec
from monitor.service.entry import Entry, merge
from monitor.service.restatement import is_audit_trail
from monitor.service.service import Service

_ORIGIN = b"origin:"
# What a record takes on a broker's disk beside its value.
_OVERHEAD = 100
# Applying costs less for each fact in large entries, and a backlog is no time to be prompt.
_MERGED_ROWS = 3 * BATCH_ROWS


class Journal:
    def __init__(
        self, service: Service, topic: str, reach: Connection, producer: AIOKafkaProducer
    ) -> None:
        self._service = service
        self._topic = topic
        self._partition = TopicPartition(topic, 0)
        self._producer = producer
        # It starts the key of each record, to tell one meant for an earlier topic of this name.
        self._mark = b""
        self._advanced = asyncio.Condition()
        self._consumer = AIOKafkaConsumer(
            **reach,
            enable_auto_commit=False,
            auto_offset_reset="none",
            max_partition_fetch_bytes=4 * LARGEST_RECORD,
            # Some brokers sit out part of this wait even after a record has come.
            fetch_max_wait_ms=100,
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
            await self._send(next(codec.encode(Entry())), _ORIGIN)
        store = self._service.state.store
        origin = await self._origin()
        if await self._service.in_writer(store.settle, "journal", origin) != origin:
            raise InputError(
                f"{store.folder} follows a different {self._topic}: this is another cluster, or "
                "the topic was deleted. Check --broker, or start afresh with an empty --data folder"
            )
        self._mark = _mark_of(origin)
        self._consumer.seek(self._partition, self.applied)

    async def write(self, entry: Entry) -> int:
        """Return, once the broker has the entry, the position that lies just past it."""
        position = self.applied
        for record in await asyncio.to_thread(_records, entry):
            if (offset := await self._send(record, self._mark)) < position:
                raise lost_records(self._topic)
            position = offset + 1
        return position

    async def remove(self, keys: list[bytes]) -> int:
        """Write a tombstone for each record, and return the position past them."""

        async def send_all() -> int:
            sent = [await self._producer.send(self._topic, None, key, 0) for key in keys]
            return int(max(each.offset for each in await asyncio.gather(*sent))) + 1

        return await patiently("shortening the journal", send_all)

    async def reach(self, position: int) -> None:
        async with self._advanced:
            await self._advanced.wait_for(lambda: self.applied >= position)

    async def follow(self) -> None:
        while True:
            records = await self._fetch()
            if any(map(self._is_foreign, records)):
                if _mark_of(await self._origin()) != self._mark:
                    raise lost_records(self._topic)
                self._consumer.seek(self._partition, records[-1].offset + 1)
            entries = self._entries(records)
            while (entry := await asyncio.to_thread(partial(next, entries, None))) is not None:
                await self._service.in_writer(self._service.state.apply, entry)
                async with self._advanced:
                    self._advanced.notify_all()

    async def _send(self, record: bytes, prefix: bytes) -> int:
        # No two keys are alike, so compaction removes only what `remove` names.
        key = prefix + uuid.uuid4().hex.encode()
        send = partial(self._producer.send_and_wait, self._topic, record, key, 0)
        return int((await patiently("writing to the journal", send)).offset)

    def _is_foreign(self, record: ConsumerRecord) -> bool:
        key = record.key or b""
        return b"/" in key and not key.startswith(self._mark)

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
                raise lost_records(self._topic) from None
            return list(fetched.get(self._partition, []))

        while not (records := await patiently("reading the journal", fetch)):
            pass
        return records

    def _entries(self, records: list[ConsumerRecord]) -> Iterator[Entry]:
        """Small entries are merged, as each costs a commit."""
        pending: list[Entry] = []
        rows = 0
        for record in records:
            entry = self._entry(record)
            if pending and (rows >= _MERGED_ROWS or entry.restated != pending[-1].restated):
                yield merge(pending)
                pending, rows = [], 0
            pending.append(entry)
            rows += len(entry)
        yield merge(pending)

    def _entry(self, record: ConsumerRecord) -> Entry:
        key = record.key or b""
        if record.value is None or self._is_foreign(record):
            entry = Entry(records={key: None})
        else:
            try:
                entry = codec.decode(record.value)
            except (InputError, Damaged) as error:
                place = f"{self._topic} offset {record.offset}"
                raise type(error)(f"cannot read {place}: {error}") from error
            if not key.startswith(_ORIGIN) and not any(map(is_audit_trail, entry.messages)):
                entry.records[key] = len(record.value) + _OVERHEAD
        entry.positions[self._partition] = record.offset + 1
        return entry


def _mark_of(origin: str) -> bytes:
    return origin[-8:].encode() + b"/"


def _records(entry: Entry) -> list[bytes]:
    """The audit trail has records to itself, since those are never removed."""
    trail = [message for message in entry.messages if is_audit_trail(message)]
    if not trail:
        return [*codec.encode(entry)]
    others = [message for message in entry.messages if not is_audit_trail(message)]
    # Offsets go last, so that a crash cannot leave them stored without the messages.
    rest = replace(entry, messages=others, published=[], positions={}, witnesses=[])
    # Last, as a message may vouch for what came with it.
    last = Entry(messages=trail, published=entry.published, restated=entry.restated)
    has_more = len(rest) or others or rest.batch.marks or rest.words
    offsets = Entry(positions=entry.positions, witnesses=entry.witnesses, restated=entry.restated)
    parts = [*[rest] * bool(has_more), last, *[offsets] * bool(entry.positions)]
    return [record for part in parts for record in codec.encode(part)]
