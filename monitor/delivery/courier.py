"""Works through one subscription's queue. Each has its own, so none waits for another."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from contextlib import nullcontext

from monitor.delivery import alerts
from monitor.delivery.follower import Follower, wait_for
from monitor.delivery.outbox import Delivery, Queue, delivery_record
from monitor.delivery.schedule import Schedule
from monitor.delivery.targets import Undelivered
from monitor.delivery.wording import digest_of
from monitor.identity import stable_id
from monitor.results.reading import Json

log = logging.getLogger(__name__)

# Over two days of them. Later failures are kept in memory only, so the store stays bounded.
FAILURES_STORED = 30
_MOST_IN_FLIGHT = 8
# A quick receiver gets messages one by one, in order. A slow one does not hold up the retries.
_HEAD_START_SECONDS = 1.0
# Waits are by the wall clock, which can jump.
_LONGEST_SLEEP = 60.0

Send = Callable[[Json], Awaitable[str | None]]


class Courier:
    def __init__(self, follower: Follower, queue: Queue, send: Send) -> None:
        self._follower = follower
        self._queue = queue
        self._send = send
        self._in_flight: set[str] = set()
        self._turn = asyncio.Lock()

    @property
    def _renews(self) -> bool:
        return bool(self._queue.definition["type"] == "alertmanager")

    async def run(self) -> None:
        schedule, follower = Schedule(self._queue), self._follower
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._renew())
            while True:
                now, full = time.time(), len(self._in_flight) >= _MOST_IN_FLIGHT
                due = now + _LONGEST_SLEEP if full else schedule.next(now, self._in_flight)
                if not isinstance(due, list):
                    await wait_for(follower.changed, min(due - now, _LONGEST_SLEEP))
                elif len(due) > 1:
                    await self._gather([delivery.id for delivery in due])
                else:
                    self._in_flight.add(due[0].id)
                    attempt = tasks.create_task(self._try(due[0]))
                    await asyncio.wait([attempt], timeout=_HEAD_START_SECONDS)

    async def _gather(self, ids: list[str]) -> None:
        """Stored before it is sent, so that its id and content are the same on every try."""
        record = delivery_record(self._queue.name, stable_id(ids), "gathered", messages=ids)
        await self._follower.store_patiently([record])

    async def _try(self, delivery: Delivery) -> None:
        name, follower, began = self._queue.name, self._follower, time.time()
        messages = await follower.messages(delivery.message_ids)
        message = digest_of(delivery.id, messages) if delivery.kind == "digest" else messages[0]
        try:
            # A renewal that overtook the end of an alarm would raise its alert again.
            async with self._turn if self._renews else nullcontext():
                warning = await self._send(message)
        except Undelivered as failure:
            log.warning("%s %s did not reach %s: %s", delivery.kind, delivery.id, name, failure)
            pause = failure.retry_after and time.time() + failure.retry_after
            record = delivery_record(
                name, delivery.id, "failed", at=began, error=str(failure), not_before=pause
            )
        else:
            if warning:
                log.warning("%s %s to %s was %s", delivery.kind, delivery.id, name, warning)
            record = delivery_record(name, delivery.id, "delivered", error=warning)
        if record["step"] == "failed" and delivery.failures >= FAILURES_STORED:
            follower.outbox.add(record)
        else:
            await follower.store_patiently([record])
        self._in_flight.remove(delivery.id)
        follower.wake()

    async def _renew(self) -> None:
        queue, failing = self._queue, False
        while True:
            async with self._turn:
                if self._renews and queue.standing and time.time() >= queue.not_before:
                    failing = not await self._renewed(failing)
            await asyncio.sleep(alerts.RENEW_SECONDS)

    async def _renewed(self, failing: bool) -> bool:
        queue = self._queue
        try:
            await self._send(digest_of("renewal", list(queue.standing.values())))
        except Undelivered as failure:
            if not failing:
                log.warning("alerts could not be renewed at %s: %s", queue.name, failure)
            queue.last_error = str(failure)
            queue.failures_seen += 1
            queue.not_before = max(queue.not_before, time.time() + (failure.retry_after or 0))
            return False
        if failing:
            queue.last_error = None
        return True
