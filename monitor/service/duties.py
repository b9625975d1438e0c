"""The leader's standing jobs: judge alarms, recalculate capital, send messages out.

Each works out what is owed from the stored record, so a crash between two of them loses nothing.
"""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from typing import NamedTuple

from monitor import dates
from monitor.alarms.changes import called_for
from monitor.alarms.record import summary
from monitor.alarms.stale_feeds import FeedWatch
from monitor.errors import NotStored
from monitor.results.quality import survey
from monitor.results.reading import Reading
from monitor.results.scenarios import scenarios
from monitor.service.entry import Entry
from monitor.service.recalculation import due, expired_inputs, recalculate
from monitor.service.service import Service
from monitor.service.state import ANNOUNCEMENTS

log = logging.getLogger(__name__)

_TICK_SECONDS = 0.2
_RETRY_CAPITAL_SECONDS = 60
_RETRY_STORE_SECONDS = 3
_MESSAGES_AT_ONCE = 500


class _Judged(NamedTuple):
    """A reading whose alarms are on record, so capital valued on it never lags an alarm."""

    reading: Reading
    version: int
    loads_seen: int
    alarms: object  # the record's, which are replaced at each change


class Duties:
    def __init__(self, service: Service) -> None:
        self._service = service
        self._state = service.state
        self._judged: _Judged | None = None
        self._loads_valued = 0
        self._feeds = FeedWatch()

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            for duty in (self._judge, self._watch_feeds, self._recalculate, self._publish):
                tasks.create_task(self._while_leader(duty))
            tasks.create_task(self._survey())
            tasks.create_task(self._keep_house())

    async def _keep_house(self) -> None:
        """Every worker does this, in its own folder."""
        service, state = self._service, self._state
        expiry_due = 0.0
        while True:
            try:
                await service.in_writer(state.store.tidy)
                if time.monotonic() >= expiry_due and service.has_whole_book():
                    expiry_due = time.monotonic() + 3600
                    days = state.settings.service.keep_inputs_days
                    if expired := await asyncio.to_thread(expired_inputs, state.store, days):
                        await service.in_writer(state.store.drop_messages, expired)
                await service.in_writer(state.keep_ahead_of_today)
            except NotStored as error:
                log.warning("%s; tidying the folder will be tried again", error)
                await asyncio.sleep(60)
            await asyncio.sleep(1)

    async def _survey(self) -> None:
        """Every worker does this, for its own metrics, in a tenth of its time at most."""
        surveyed = None
        while True:
            began, version = time.monotonic(), self._state.version
            if version != surveyed:
                reading = await asyncio.to_thread(self._state.read)
                self._service.quality = (await asyncio.to_thread(survey, reading)).counts
                self._service.scenarios = await asyncio.to_thread(scenarios, reading)
                surveyed = version
            await asyncio.sleep(_TICK_SECONDS + 9 * (time.monotonic() - began))

    async def _while_leader(self, duty: Callable[[], Awaitable[None]]) -> None:
        while True:
            await asyncio.sleep(_TICK_SECONDS)
            if not self._service.is_leader():
                self._judged = None
                continue
            try:
                await duty()
            except NotStored as error:
                log.warning("%s; alarms and capital wait for it", error)
                await asyncio.sleep(_RETRY_STORE_SECONDS)

    async def _judge(self) -> None:
        service, state, last = self._service, self._state, self._judged
        # A leader that was paused may have added to the record since.
        alarms, spoken = state.record.alarms, state.spoken
        now = state.version, dates.today()
        if last and (last.version, last.reading.book.today) == now and last.alarms is alarms:
            return
        if state.loads.under_way(time.monotonic()) or not await service.caught_up():
            return
        version, loads_seen = state.version, state.loads.seen
        reading = await asyncio.to_thread(state.read_unless_loading, time.monotonic())
        # A feed that has spoken meanwhile may have deaths on the way.
        if reading is None or state.spoken != spoken:
            return
        if messages := await asyncio.to_thread(called_for, state.record, reading):
            self._judged = None
            if not service.is_leader() or state.record.alarms is not alarms:
                return
            await service.append(Entry(messages=messages))
        self._judged = _Judged(reading, version, loads_seen, alarms)

    async def _watch_feeds(self) -> None:
        judged, record = self._judged, self._state.record
        if judged and (
            messages := self._feeds.called_for(record, judged.reading, time.monotonic())
        ):
            await self._service.append(Entry(messages=messages))

    async def _recalculate(self) -> None:
        judged, state = self._judged, self._state
        owed = judged and due(state.record, judged.reading, judged.loads_seen != self._loads_valued)
        if judged is None or owed is None:
            return
        try:
            messages = await self._service.in_valuer(
                recalculate, state.store, state.record, judged.reading, owed
            )
        except Exception:
            log.exception("capital could not be recalculated; the last result stands")
            self._service.capital_failures += 1
            await asyncio.sleep(_RETRY_CAPITAL_SECONDS)
            return
        # A worker that lost the lead meanwhile leaves the result to its successor.
        if self._service.is_leader():
            await self._service.append(Entry(messages=messages))
            self._loads_valued = judged.loads_seen

    async def _publish(self) -> None:
        service, store = self._service, self._state.store
        while service.is_leader() and (
            messages := await service.in_writer(store.unpublished, _MESSAGES_AT_ONCE)
        ):
            await service.publish(
                [message for message in messages if message["kind"] in (*ANNOUNCEMENTS, "rejected")]
            )
            for message in messages:
                if message["kind"] in ANNOUNCEMENTS:
                    log.info("%s", summary(message))
            await service.append(Entry(published=[message["id"] for message in messages]))
