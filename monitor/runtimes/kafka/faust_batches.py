"""A Faust app whose agents get a whole fetch as one event, and which seeks to our own offsets.

This is the only module that relies on private parts of Faust and aiokafka. Faust's own offsets
cannot be trusted with the book: it acknowledges an event even when its agent fails on it. Its
per-event cost also caps a worker at about 15,000 events a second.
"""

import asyncio
import logging
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import faust
from aiokafka import AIOKafkaConsumer, ConsumerRecord, OffsetAndMetadata, TopicPartition
from aiokafka.consumer.fetcher import PartitionRecords
from faust.auth import Credentials, SASLCredentials, SSLCredentials
from faust.transport.drivers import aiokafka as driver
from faust.transport.utils import DefaultSchedulingStrategy
from faust.types import TP

from monitor.runtimes.kafka.connection import Connection
from monitor.runtimes.kafka.topics import BROKER_FAILURES, stop_client
from monitor.service.entry import Partition

log = logging.getLogger(__name__)
# Subclasses would otherwise log Faust's chatter under this module's name.
_FAUST_LOG = logging.getLogger("faust")


class Record(Protocol):
    offset: int
    value: bytes | None


class Fetch(NamedTuple):
    partition: Partition
    records: list[Record]


def _as_decoded(value: bytes) -> bytes:
    """Marks the consumer whose records `_unwrapped` leaves alone."""
    return value


def _unwrapped(self: PartitionRecords, partition: TopicPartition, record: Record) -> Record:
    """Wrapping each record costs aiokafka more than decoding its JSON costs us."""
    return record if self._value_deserializer is _as_decoded else _wrapped(self, partition, record)


_wrapped: Callable[..., Record] = PartitionRecords._consumer_record
PartitionRecords._consumer_record = _unwrapped


class _WholeFetches(DefaultSchedulingStrategy):
    def iterate(self, records: Mapping[TP, list[Any]]) -> Iterator[tuple[TP, Any]]:
        for partition, fetched in records.items():
            if fetched:
                where, last = (partition.topic, partition.partition), fetched[-1]
                whole = Fetch(where, fetched)
                yield partition, ConsumerRecord(*where, last.offset, 0, 0, None, whole, 0, 0, 0, ())


class _Thread(driver.AIOKafkaConsumerThread):
    logger = _FAUST_LOG

    async def on_thread_stop(self) -> None:
        await stop_client(super().on_thread_stop)

    def _create_worker_consumer(self, transport: driver.Transport) -> AIOKafkaConsumer:
        consumer = super()._create_worker_consumer(transport)
        # Faust would read the records of aborted transactions as if they had happened.
        consumer._isolation_level = "read_committed"
        consumer._value_deserializer = _as_decoded
        # Faust fixes it at 1,500, and some brokers sit out part of it after a record has come.
        consumer._fetch_max_wait_ms = 200
        return consumer

    async def _commit(self, offsets: Mapping[TP, int]) -> bool:
        """The group's offsets only serve outside tools, so a failure need not stop the worker."""
        try:
            await self._ensure_consumer().commit(
                {TopicPartition(*tp): OffsetAndMetadata(at, "") for tp, at in offsets.items()}
            )
        except BROKER_FAILURES as failure:
            log.debug("the group's offsets were not committed: %r", failure)
            return False
        return True


class _Consumer(driver.Consumer):
    app: "BatchApp"
    logger = _FAUST_LOG

    def _new_consumer_thread(self) -> _Thread:
        return _Thread(self, loop=self.loop, beacon=self.beacon)

    async def seek_to_committed(self) -> Mapping[TP, int]:
        """Faust calls this last in a rebalance; a seek made any earlier would be undone."""
        own = {tp: self.app.position(tp) or 0 for tp in self.assignment()}
        await self.app.rewind(own)
        return own

    def _new_offset(self, tp: TP) -> int | None:
        self._acked.pop(tp, None)
        self._acked_index.pop(tp, None)
        return self.app.position(tp)

    async def _add_gap(self, tp: TP, offset_from: int, offset_to: int) -> None:
        """To Faust, every fetch looks like a gap and one record."""

    def verify_event_path(self, now: float, tp: TP) -> None:
        """The worker watches its own lag."""


class _Transport(driver.Transport):
    Consumer = _Consumer


def _credentials(reach: Connection) -> Credentials | None:
    if "sasl_mechanism" in reach:
        return SASLCredentials(
            username=reach["sasl_plain_username"],
            password=reach["sasl_plain_password"],
            ssl_context=reach["ssl_context"],
            mechanism=reach["sasl_mechanism"],
        )
    return SSLCredentials(reach["ssl_context"]) if reach["ssl_context"] else None


class BatchApp(faust.App):
    logger = _FAUST_LOG

    def __init__(
        self,
        group: str,
        reach: Connection,
        folder: Path,
        position: Callable[[Partition], int | None],
    ) -> None:
        self.position = position
        super().__init__(
            group,
            broker=[f"kafka://{broker}" for broker in reach["bootstrap_servers"]],
            broker_credentials=_credentials(reach),
            loop=asyncio.get_running_loop(),
            datadir=folder,
            ConsumerScheduler=_WholeFetches,
            agent_supervisor="mode.CrashingSupervisor",
            # The least session that Apache Kafka allows: a dead worker is replaced soonest.
            broker_session_timeout=6,
            broker_heartbeat_interval=1,
            consumer_max_fetch_size=4 * 2**20,
            consumer_metadata_max_age_ms=30_000,
            stream_buffer_maxsize=4,
            stream_recovery_delay=0,
            stream_wait_empty=False,
            table_standby_replicas=0,
            topic_allow_declare=False,
            topic_disable_leader=True,
            web_enabled=False,
            web_bind="127.0.0.1",
            web_host="127.0.0.1",
        )

    @property
    def joined(self) -> bool:
        return self._assignment is not None

    def assigned(self) -> set[TP]:
        return set() if self.rebalancing or not self.started else self._assignment or set()

    async def rewind(self, positions: Mapping[TP, int]) -> None:
        await self.consumer.seek_wait({TopicPartition(*tp): at for tp, at in positions.items()})

    async def failure(self) -> BaseException | None:
        """Wait until Faust stops by itself."""
        await self.wait_for_stopped()
        return self._crash_reason

    def _new_transport(self) -> _Transport:
        return _Transport(self.conf.broker_consumer, self, loop=self.loop)
