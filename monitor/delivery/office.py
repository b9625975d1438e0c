"""A service's subscriptions. Every worker knows what each is owed; only the leader delivers."""

import asyncio
import logging
from functools import partial

from monitor.delivery import channels
from monitor.delivery.courier import Courier
from monitor.delivery.follower import Follower
from monitor.delivery.outbox import Queue, subscription_record
from monitor.delivery.targets import Undelivered
from monitor.identity import stable_id
from monitor.results.reading import Json
from monitor.service.service import Service
from monitor.settings.subscriptions import Filter, Subscription

log = logging.getLogger(__name__)

_TICK_SECONDS = 0.2


class Office:
    def __init__(self, service: Service) -> None:
        self.follower = Follower(service)
        self.queues = self.follower.outbox.queues
        # Set once the outbox is whole, and has the subscriptions of the settings.
        self.enrolled = asyncio.Event()
        self.closed = False
        self._service = service
        self._settings = service.state.settings
        self._configured = {each.name: each for each in self._settings.subscriptions}
        self._couriers: dict[str, tuple[Queue, asyncio.Task[None]]] = {}

    async def run(self) -> None:
        try:
            while not self._service.has_whole_book():
                await asyncio.sleep(_TICK_SECONDS)
            await self._enrol()
            async with asyncio.TaskGroup() as tasks:
                while True:
                    await self.follower.catch_up()
                    self._staff(tasks)
                    await asyncio.sleep(_TICK_SECONDS)
        finally:
            self.closed = True
            self.follower.wake()

    def subscription(self, queue: Queue) -> Subscription | None:
        """None for one that only another worker's settings have."""
        if queue.origin == "settings":
            return self._configured.get(queue.name)
        return Subscription.model_validate(queue.definition)

    async def send(self, queue: Queue, message: Json) -> str | None:
        if (subscription := self.subscription(queue)) is None:
            raise Undelivered("it is not in this worker's settings")
        # Asked each time, as the settings may allow less than when it was made.
        if queue.origin == "api" and (refusal := self._settings.delivery.refusal(subscription)):
            raise Undelivered(refusal)
        return await channels.send(subscription, message, queue.standing)

    async def _enrol(self) -> None:
        """Where workers' settings differ, those of the last to start stand."""
        await self.follower.catch_up()
        records = []
        for name, subscription in self._configured.items():
            definition, queue = _definition(subscription), self.queues.get(name)
            if queue is None or (queue.origin, queue.definition) != ("settings", definition):
                records.append(subscription_record(name, "settings", definition))
        for name, queue in self.queues.items():
            if queue.origin == "settings" and name not in self._configured:
                records.append(subscription_record(name, "settings", None))
                dropped = len(queue.pending)
                log.warning("%s is no longer in the settings; %d deliveries dropped", name, dropped)
            elif queue.origin == "api" and (misfit := self._settings.misfit(queue.filter)):
                log.warning("subscription %s may miss alarms: %s", name, misfit)
        await self.follower.store_patiently(records)
        self.enrolled.set()

    def _staff(self, tasks: asyncio.TaskGroup) -> None:
        wanted = self.queues if self._service.is_leader() else {}
        for name, (queue, task) in list(self._couriers.items()):
            if wanted.get(name) is not queue:
                task.cancel()
                del self._couriers[name]
        for name in wanted.keys() - self._couriers.keys():
            courier = Courier(self.follower, wanted[name], partial(self.send, wanted[name]))
            self._couriers[name] = wanted[name], tasks.create_task(courier.run())


def _definition(subscription: Subscription) -> Json:
    """What the outbox needs. The rest stays in the settings, but a change to it is noticed."""
    kept = subscription.model_dump(include={"type", *Filter.model_fields})
    return kept | {"fingerprint": stable_id(subscription.model_dump())}
