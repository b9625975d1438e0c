"""The leader's judging, with the moments that a broker makes rare put in by hand."""

import asyncio
from contextlib import closing

import pytest
from aiokafka.errors import KafkaTimeoutError, TopicAuthorizationFailedError

from monitor.alarms.changes import called_for
from monitor.alarms.loads import Loads
from monitor.runtimes.kafka.topics import is_passing
from monitor.runtimes.serve import Standalone
from monitor.service.duties import Duties
from monitor.service.entry import Entry
from monitor.service.state import State
from monitor.service.store import Store
from tests.support.builders import batch_of, heartbeat, immortals, overdue_deaths, settings_with


@pytest.fixture
def service(tmp_path, monkeypatch):
    monkeypatch.setattr(Loads, "under_way", lambda loads, now: False)
    settings = settings_with("[cohorts]\nby = []")
    with closing(Store(tmp_path)) as store, closing(Standalone(State(settings, store))) as service:
        service.state.apply(Entry(batch_of([*immortals(), heartbeat("2020-01-02")])))
        yield service


def states(service):
    return [message["state"] for message in service.state.store.messages(["alarm"])]


def test_a_heartbeat_that_comes_after_the_check_for_lag_is_not_judged_yet(service):
    async def overtaken():
        service.state.apply(Entry(batch_of([heartbeat("2020-12-31")])))
        return True

    service.caught_up, duties = overtaken, Duties(service)
    asyncio.run(duties._judge())
    assert states(service) == []
    asyncio.run(duties._judge())
    assert states(service) == ["raised"]


def test_an_alarm_from_a_leader_that_was_paused_is_withdrawn_at_once(service):
    state, duties = service.state, Duties(service)
    state.apply(Entry(batch_of([heartbeat("2020-12-31")])))
    outdated = called_for(state.record, state.read())
    state.apply(Entry(batch_of(overdue_deaths())))
    asyncio.run(duties._judge())
    state.apply(Entry(messages=outdated))
    asyncio.run(duties._judge())
    assert states(service) == ["raised", "withdrawn"]


def test_a_partition_with_no_leader_is_waited_for_and_a_refusal_is_not():
    assert is_passing(KafkaTimeoutError()) and not is_passing(TopicAuthorizationFailedError())
