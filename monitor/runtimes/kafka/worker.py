"""The service on Kafka.

An event is committed in three steps, and a crash between any two only causes a repeat:
1. Intake writes it to the journal, in one record with its input offset.
2. Every worker stores that record's facts and offsets in one SQLite transaction.
3. Whoever next holds the input partition seeks to the stored offset.
"""

import asyncio
import json
import logging
import time
from contextlib import AsyncExitStack, closing
from functools import partial

from monitor.errors import ServiceError
from monitor.results.reading import Json
from monitor.runtimes.kafka.audit import Audit
from monitor.runtimes.kafka.connection import connection
from monitor.runtimes.kafka.intake import Intake
from monitor.runtimes.kafka.journal import Journal
from monitor.runtimes.kafka.offsets import Offsets
from monitor.runtimes.kafka.shortening import keep_short
from monitor.runtimes.kafka.topics import (
    BROKER_FAILURES,
    Topics,
    new_producer,
    patiently,
    stop_client,
)
from monitor.service.entry import Entry, Partition, advance
from monitor.service.restatement import restate
from monitor.service.restoring import RESTORED, as_one_load
from monitor.service.service import Service
from monitor.service.state import State
from monitor.threads import OwnThread

log = logging.getLogger(__name__)

_WATCH_SECONDS = 0.5
_STUCK_SECONDS = 3.0
_CATCH_UP_SECONDS = 1.5
_BROKER_SECONDS = 5.0


class Worker(Service):
    def __init__(self, brokers: list[str], state: State) -> None:
        super().__init__(state)
        self._brokers = brokers
        self._topics = Topics(state.settings.kafka)
        self._reach = connection(brokers, state.settings.kafka)
        self._intake: Intake | None = None
        self._journal: Journal | None = None
        self._ends: dict[Partition, int] = {}
        self._broker_answers = False
        self._has_whole_book = False
        # How far the feeds have spoken, and the ends of the topics, open transactions included,
        # when that was first seen. It is not sampled each time, as one may always be open.
        self._spoken: dict[str, int] = {}
        self._ends_then: dict[Partition, int] = {}

    async def run(self) -> None:
        brokers, topics = self._brokers, self._topics
        await patiently(f"connecting to {','.join(brokers)}", partial(topics.create_all, brokers))
        async with AsyncExitStack() as stack:
            self._producer = new_producer(self._reach)
            stack.push_async_callback(stop_client, self._producer.stop)
            await patiently("connecting", self._producer.start)
            self._offsets = Offsets(self._reach, [*topics.inputs, topics.journal])
            self._audit = Audit(self.state, self._offsets)
            await self._offsets.open(stack)
            journal = Journal(self, topics.journal, self._reach, self._producer)
            await journal.open(stack)
            self._journal, self._broker_answers = journal, True

            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(journal.follow())
                tasks.create_task(self._watch())
                # Before any offset of ours is trusted.
                await self._audit.check_ends()
                tasks.create_task(self._audit.keep_checking())
                await self._share_a_restored_folder()
                # Reading back a record of our own shows that all before it has been applied.
                await self.append(Entry())
                await self._audit.check_witnesses()
                self._intake = Intake(self.state, topics, self._reach, journal, self._offsets)
                tasks.create_task(self._intake.run())
                tasks.create_task(self._unstick(self._intake))
                tasks.create_task(keep_short(self, journal))

    async def append(self, entry: Entry) -> None:
        if self._journal is None:
            raise ServiceError("the worker has not reached Kafka yet")
        await self._journal.reach(await self._journal.write(entry))

    async def publish(self, messages: list[Json]) -> None:
        async def send_all() -> None:
            sent = [
                await self._producer.send(
                    self._topics.for_message(message["kind"]),
                    json.dumps(message).encode(),
                    key=(message.get("alarm_id") or message["id"]).encode(),
                )
                for message in messages
            ]
            await asyncio.gather(*sent)

        await patiently("publishing", send_all)

    async def caught_up(self) -> bool:
        """A feed's word can overtake its deaths, on other partitions or in an open transaction."""
        if self._intake is None or self._audit.doubted or not self._broker_answers:
            return False
        spoken = self.state.spoken
        if not await self._sample_ends(spoken):
            return False
        ends, deadline = dict(self._ends), time.monotonic() + _CATCH_UP_SECONDS
        advance(ends, self._ends_then)
        while self._behind(ends):
            if time.monotonic() > deadline:
                return False
            await asyncio.sleep(0.02)
        self._note_whole_book()
        return True

    def has_whole_book(self) -> bool:
        return self._has_whole_book

    def not_ready_because(self) -> str | None:
        if not self._broker_answers:
            return "waiting for Kafka"
        if self._intake is None or not self._has_whole_book:
            return "catching up"
        return None if self._intake.app.joined else "joining the consumer group"

    def is_leader(self) -> bool:
        """The group gives each partition to one worker, so one of them serves as an election."""
        return self._has_whole_book and (self._topics.inputs[-1], 0) in self._assigned()

    def lag(self) -> int:
        return max(self._behind(self._ends), self._behind(self._ends_then))

    def assigned_partitions(self) -> int:
        return len(self._assigned())

    def _assigned(self) -> set[Partition]:
        return set() if self._intake is None else set(self._intake.app.assigned())

    def _behind(self, ends: dict[Partition, int]) -> int:
        return sum(max(0, end - self.state.positions.get(at, 0)) for at, end in ends.items())

    def _note_whole_book(self) -> None:
        if not self._has_whole_book:
            self._has_whole_book = True
            log.info("caught up with Kafka")

    async def _share_a_restored_folder(self) -> None:
        """Before any input is read, so that part of the book is never judged."""
        store = self.state.store
        if await self.in_writer(store.noted, RESTORED):
            with store.snapshot() as reader, closing(OwnThread()) as thread:
                async for entry in thread.each(as_one_load(restate(reader, for_backup=True))):
                    await self.append(entry)
            await self.in_writer(store.unsettle, RESTORED)
            log.info("wrote the restored book to the journal")

    async def _sample_ends(self, spoken: dict[str, int] | None = None) -> bool:
        try:
            async with asyncio.timeout(_BROKER_SECONDS):
                self._ends = await self._offsets.ends()
                if spoken and spoken != self._spoken:
                    self._spoken, self._ends_then = (
                        spoken,
                        await self._offsets.ends(committed=False),
                    )
        except BROKER_FAILURES as failure:
            if self._broker_answers:
                log.warning("no answer from Kafka (%r); alarms wait for it", failure)
            self._broker_answers = False
        else:
            self._broker_answers = True
        return self._broker_answers

    async def _watch(self) -> None:
        """Under steady traffic the newest ends are never reached, so aim at the first seen."""
        aim: dict[Partition, int] | None = None
        while True:
            if await self._sample_ends() and self._intake is not None:
                aim = aim or self._ends
                if not self._behind(aim):
                    self._note_whole_book()
            await asyncio.sleep(_WATCH_SECONDS)

    async def _unstick(self, intake: Intake) -> None:
        """A transaction marker at a partition's end would otherwise count as lag for ever."""
        waiting: set[tuple[Partition, int | None]] = set()
        while True:
            await asyncio.sleep(_STUCK_SECONDS)
            ends = self._ends
            short = {
                (partition, intake.position(partition))
                for partition in self._assigned()
                if (intake.position(partition) or 0) < ends.get(partition, 0)
            }
            for partition, _ in short & waiting:
                await intake.nudge(partition, ends[partition])
            waiting = short
