"""The topics' names, and reaching the broker."""

import asyncio
import logging
import re
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import TypeVar

from aiokafka import AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.errors import KafkaError, KafkaTimeoutError, TopicAlreadyExistsError, for_code

from monitor.errors import InputError, ServiceError
from monitor.runtimes.kafka.connection import Connection, check_welcome, connection
from monitor.settings.kafka import Kafka

log = logging.getLogger(__name__)
T = TypeVar("T")
# Each topic's partitions and configuration.
_Wanted = dict[str, tuple[int, dict[str, str]]]

BROKER_FAILURES = (KafkaError, OSError, TimeoutError)
# The lag is what bounds the time for which an erased life stays on the brokers' disks.
_JOURNAL = {"cleanup.policy": "compact", "max.compaction.lag.ms": str(7 * 86_400_000)}


@dataclass(frozen=True)
class Topics:
    settings: Kafka

    def named(self, name: str) -> str:
        return f"{self.settings.topic_prefix}.{name}"

    @property
    def inputs(self) -> list[str]:
        return [self.named("policies"), self.named("deaths")]

    @property
    def journal(self) -> str:
        return self.named("journal")

    def for_message(self, kind: str) -> str:
        return self.named("alarms" if kind in ("alarm", "stale_feed") else kind)

    async def create_inputs(self, brokers: list[str]) -> None:
        await _create(connection(brokers, self.settings), self._wanted_inputs())

    async def create_all(self, brokers: list[str]) -> None:
        outputs = [self.for_message(kind) for kind in ("alarm", "capital", "rejected")]
        # One partition each: their order matters.
        others: _Wanted = {self.journal: (1, _JOURNAL), **{name: (1, {}) for name in outputs}}
        await _create(connection(brokers, self.settings), self._wanted_inputs() | others)

    def _wanted_inputs(self) -> _Wanted:
        return {name: (self.settings.partitions, {}) for name in self.inputs}


def parse_brokers(text: str) -> list[str]:
    brokers = [part.strip() for part in text.removeprefix("kafka://").rstrip("/").split(",")]
    for broker in brokers:
        match = re.fullmatch(r"(?:[\w.-]+|\[[0-9a-fA-F:]+\]):([0-9]{1,5})", broker)
        if not match or not 0 < int(match[1]) < 65536:
            raise InputError(f"the broker should be HOST:PORT, or several with commas, not {text}")
    return brokers


def new_producer(reach: Connection) -> AIOKafkaProducer:
    # Not idempotent: repeats are harmless here, and not every broker supports it.
    return AIOKafkaProducer(**reach, acks="all")


def lost_records(topic: str) -> ServiceError:
    return ServiceError(
        f"{topic} has lost records that it held: it was deleted, cut back or left to expire. "
        "Run `mortmon backup --data` on the folder of the worker that ran last, delete the "
        "journal, and start a worker on a folder made by `mortmon restore --data`"
    )


def is_passing(failure: BaseException) -> bool:
    """Whether trying again can help. aiokafka raises a bare KafkaError for an outage."""
    if not isinstance(failure, KafkaError):
        return isinstance(failure, BROKER_FAILURES)
    return bool(failure.retriable) or type(failure) in (KafkaError, KafkaTimeoutError)


async def patiently(doing: str, attempt: Callable[[], Awaitable[T]]) -> T:
    """Wait out a broker's absence, however long."""
    pause = 0.25
    while True:
        try:
            return await attempt()
        except BROKER_FAILURES as failure:
            if not is_passing(failure):
                raise ServiceError(f"Kafka refused while {doing}: {failure!r}") from failure
            log.warning("no answer from Kafka while %s (%r); trying again", doing, failure)
        await asyncio.sleep(pause)
        pause = min(pause * 2, 10)


async def stop_client(stop: Callable[[], Awaitable[None]]) -> None:
    """With the broker away, aiokafka's stop() can hang or leak a CancelledError of its own."""
    await asyncio.wait([asyncio.ensure_future(stop())], timeout=3)


async def _create(reach: Connection, wanted: _Wanted) -> None:
    await check_welcome(reach)
    admin = AIOKafkaAdminClient(**reach)
    try:
        await admin.start()
        existing = set(await admin.list_topics())
        copies = min(3, len((await admin.describe_cluster())["brokers"]))
        for name, (partitions, configs) in wanted.items():
            if name not in existing:
                # Or a write could be acknowledged by one broker alone.
                quorum = {"min.insync.replicas": "2"} if copies == 3 else {}
                topic = NewTopic(name, partitions, copies, topic_configs=configs | quorum)
                code = (await admin.create_topics([topic])).topic_errors[0][1]
                if code not in (0, TopicAlreadyExistsError.errno):
                    raise for_code(code)(f"creating the topic {name}")
        for name in existing & {name for name, (_, configs) in wanted.items() if configs}:
            if "delete" in await _cleanup_policy(admin, name):
                log.warning("%s will lose facts as they age: set cleanup.policy=compact", name)
    finally:
        await admin.close()


async def _cleanup_policy(admin: AIOKafkaAdminClient, topic: str) -> str:
    """Empty where the broker does not say, as for a user who may not ask."""
    asked = ConfigResource(ConfigResourceType.TOPIC, topic, {"cleanup.policy": None})
    try:
        (answer,) = await admin.describe_configs([asked])
    except BROKER_FAILURES:
        return ""
    entries = (entry for resource in answer.resources for entry in resource[4])
    return next((str(entry[1]) for entry in entries if entry[0] == "cleanup.policy"), "")
