"""Sending files to a running service, as one load."""

import asyncio
import json
import logging
import time
import uuid
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Iterator
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from functools import partial
from itertools import count
from typing import Any

import aiohttp
import polars as pl
from yarl import URL

from monitor import facts
from monitor.credentials import client_headers
from monitor.errors import InputError, ServiceError
from monitor.limits import LARGEST_RECORD
from monitor.readers.batch import Batch, FileMark, LoadMark
from monitor.runtimes.kafka.connection import connection
from monitor.runtimes.kafka.topics import (
    BROKER_FAILURES,
    Topics,
    new_producer,
    parse_brokers,
)
from monitor.settings.kafka import Kafka

log = logging.getLogger(__name__)

# Takes the name of an input topic, and JSON lines. Returns once they are durable.
Send = Callable[[str, bytes], Awaitable[None]]

# Long enough for a service to restart, since sending again is harmless.
_RETRY_SECONDS = 30
# For a service that was started just before, as in a script.
_STARTING_SECONDS = 15
_LARGEST_REQUEST = 4_000_000


def ingest(target: str, batches: Iterable[Batch], kafka: Kafka) -> None:
    if target.startswith("kafka://"):
        sender, size = _to_kafka(parse_brokers(target), Topics(kafka)), LARGEST_RECORD
    elif target.startswith(("http://", "https://")):
        sender, size = _to_http(target), _LARGEST_REQUEST
    else:
        raise InputError(f"--to should start with http:// or kafka://, not {target}")
    asyncio.run(_send_load(sender, batches, size, target.startswith("kafka://")))


async def _send_load(
    sender: AbstractAsyncContextManager[Send],
    batches: Iterable[Batch],
    size: int,
    says_how_read: bool,
) -> None:
    """Workers cannot be asked for their settings, so on Kafka each part says how it was read."""
    load = uuid.uuid4().hex
    still_open, done = (LoadMark(load=load, done=d).model_dump_json() for d in (False, True))
    began, announced = time.time(), set[str]()

    def mark_of(batch: Batch) -> str:
        if batch.how_read is None or not says_how_read:
            return still_open
        is_first = batch.how_read.name not in announced
        announced.add(batch.how_read.name)
        mark = FileMark(
            load=load, done=False, file=batch.how_read, sent_at=began, is_first=is_first
        )
        return mark.model_dump_json()

    async with sender as send:
        for batch in batches:
            for topic, lines in _by_topic(batch).items():
                for body in _bodies(partial(mark_of, batch), lines, size):
                    await send(topic, body)
        await send("deaths", done.encode())


def _by_topic(batch: Batch) -> dict[str, list[str]]:
    policies = pl.col("type").str.starts_with("policy")
    # Rejects go too, so that the service counts them and keeps them.
    rejects = [reject.model_dump_json() for reject in batch.rejects]
    return {
        "policies": facts.to_event_lines(batch.facts.filter(policies)).to_list() + rejects,
        "deaths": facts.to_event_lines(batch.facts.filter(~policies)).to_list(),
    }


def _bodies(mark: Callable[[], str], lines: list[str], size: int) -> Iterator[bytes]:
    body = bytearray()
    for line in map(str.encode, lines):
        if body and len(body) + len(line) >= size:
            yield bytes(body)
            body.clear()
        body += (b"" if body else mark().encode()) + b"\n" + line
    if body:
        yield bytes(body)


def reading_settings_of(target: str) -> dict[str, dict[str, Any]]:
    """The sections by which the service at an http:// address reads files."""

    async def ask() -> dict[str, dict[str, Any]]:
        async with aiohttp.ClientSession(headers=client_headers()) as session:
            url = _route(target, "/v1/reading")
            answer = await _request(session, url, None, _STARTING_SECONDS, absent_is_fine=True)
        if answer is None:
            log.warning("%s does not say how it reads files, so its settings are not used", target)
        try:
            return dict(json.loads(answer or "{}"))
        except (ValueError, TypeError):
            raise ServiceError(f"{url} is not a mortmon service") from None

    return asyncio.run(ask())


@asynccontextmanager
async def _to_http(target: str) -> AsyncIterator[Send]:
    url, patience = _route(target, "/v1/events"), 3

    async def send(topic: str, body: bytes) -> None:
        nonlocal patience
        await _request(session, url, body, patience)
        patience = _RETRY_SECONDS

    async with aiohttp.ClientSession(headers=client_headers()) as session:
        yield send


def _route(target: str, path: str) -> URL:
    try:
        return URL(target.rstrip("/").removesuffix("/v1/events") + path)
    except ValueError as error:
        raise InputError(f"--to {target}: {error}") from error


async def _request(
    session: aiohttp.ClientSession,
    url: URL,
    body: bytes | None,
    seconds: float,
    *,
    absent_is_fine: bool = False,
) -> str | None:
    """The answer, after trying for some seconds. None where an earlier release lacks the route."""
    deadline, method = time.monotonic() + seconds, "GET" if body is None else "POST"
    while True:
        try:
            async with session.request(method, url, data=body, allow_redirects=False) as response:
                answer = await response.text()
            problem = f"HTTP {response.status}: {_error_in(answer)}"
            if response.status == 200:
                return answer
            if response.status == 404 and absent_is_fine:
                return None
            if response.status < 500:
                raise ServiceError(f"{url} refused the events. {problem}")
        except (aiohttp.ClientError, TimeoutError) as error:
            problem = str(error) or repr(error)
        if time.monotonic() > deadline:
            raise ServiceError(f"cannot send to {url}: {problem}. It is safe to run this again")
        await asyncio.sleep(0.5)


def _error_in(answer: str) -> str:
    try:
        return str(json.loads(answer)["error"])
    except (ValueError, KeyError, TypeError):
        return answer[:200]


@asynccontextmanager
async def _to_kafka(brokers: list[str], topics: Topics) -> AsyncIterator[Send]:
    producer = new_producer(connection(brokers, topics.settings))
    turns = count()

    async def send(topic: str, body: bytes) -> None:
        partitions = sorted(await producer.partitions_for(topics.named(topic)))
        partition = partitions[next(turns) % len(partitions)]
        await producer.send_and_wait(topics.named(topic), body, partition=partition)

    try:
        await topics.create_inputs(brokers)
        await producer.start()
        yield send
    except BROKER_FAILURES as error:
        raise ServiceError(
            f"cannot send to Kafka at {','.join(brokers)}: {error}. It is safe to run this again"
        ) from error
    finally:
        await producer.stop()
