"""Announcements in a line each, and a service in this process to store them in."""

import asyncio
import time
from contextlib import asynccontextmanager, closing, suppress
from datetime import UTC, datetime

from monitor.delivery.office import Office
from monitor.identity import stable_id
from monitor.runtimes.serve import Standalone
from monitor.service.state import State
from monitor.service.store import Store


def alarm(state="raised", cohort=None, detector="longevity", episode=1, **fields):
    alarm_id = stable_id(cohort or {}, detector, episode)
    return {
        "kind": "alarm",
        "id": stable_id(alarm_id, state),
        "alarm_id": alarm_id,
        "state": state,
        "cohort": cohort or {},
        "detector": detector,
        "episode": episode,
        "date": "2020-11-05",
        "as_of": "2020-12-31",
        "at": datetime.now(UTC).isoformat(timespec="seconds"),
        "text": "Mortality seems to have fallen.",
    } | fields


def stale_feed(state="stale", source="registry"):
    head = {"kind": "stale_feed", "id": stable_id(source, state), "state": state}
    return head | {"source": source, "episode": 1, "complete_through": None, "text": "Silent."}


def capital(as_of="2020-12-31"):
    figures = {"best_estimate": 1000.0, "standard": {"scr": 50.0}}
    head = {"kind": "capital", "id": stable_id(as_of), "as_of": as_of, "trigger": "load"}
    return head | figures | {"experience_adjusted": figures, "follows": []}


@asynccontextmanager
async def running_office(settings, folder):
    """Deliveries without the judging, so that a test says what is announced and when."""
    with closing(Store(folder)) as store, closing(Standalone(State(settings, store))) as service:
        office = Office(service)
        task = asyncio.create_task(office.run())
        try:
            await until(office.enrolled.is_set)
            yield office, service
        finally:
            task.cancel()
            with suppress(asyncio.CancelledError):
                await task


async def until(probe, seconds=30):
    deadline = time.monotonic() + seconds
    while not (found := probe()):
        assert time.monotonic() < deadline, "gave up waiting"
        await asyncio.sleep(0.02)
    return found
