import asyncio
import json
from contextlib import closing

from monitor.runtimes.serve import Standalone
from monitor.service import duties
from monitor.service.entry import Entry
from monitor.service.state import State
from monitor.service.store import Store
from tests.support.builders import (
    batch_of,
    death,
    heartbeat,
    immortals,
    policy,
    settings_with,
    status_of,
    write_settings,
)

QUIET = """
[[detectors]]
name = "never"
rho = 0.5
threshold = 500
[capital.internal]
scenarios = 4000
"""
BOOK = [*immortals(200), heartbeat("2020-01-31")]


def test_triggers_coalescing_and_reruns_after_a_restart(servers, tmp_path):
    config = write_settings(tmp_path, QUIET)
    service = servers.serve(config)
    service.post(BOOK)
    first = service.await_message(trigger="start")
    assert (
        first["internal"] == status_of(BOOK, settings=settings_with(QUIET))["capital"]["internal"]
    )
    assert (
        service.metric("mortmon_capital_internal", rule="R3") == first["internal"]["R3"]["capital"]
    )

    service.post([policy(f"new{n}", start_date="2020-01-31") for n in range(10)])
    grown = service.await_message(trigger="book")
    change = grown["change"]["best_estimate"]
    assert grown["change"]["since"] == first["id"] and change["time"] == change["basis"] == 0
    assert change["membership"] == grown["best_estimate"] - first["best_estimate"] > 0
    service.post([death(f"p{n}", "2020-01-20") for n in range(5)])
    service.await_message(trigger="posterior")

    asked = [json.loads(service.get("/v1/capital", b""))["id"] for _ in range(10)]

    def answers():
        found = [
            m["follows"] for m in service.messages("kind=capital") if m["trigger"] == "request"
        ]
        return found if [id_ for ids in found for id_ in ids] == asked else None

    assert len(service.wait_for("every request to be answered", answers)) <= 3
    service.kill()
    again = json.loads(servers.serve(config).get(f"/v1/capital/{first['id']}/rerun"))
    assert again["same"] and again["capital"]["internal"] == first["internal"]


def test_two_workers_value_the_whole_book_once(servers, tmp_path):
    config, broker = write_settings(tmp_path, QUIET), servers.broker()
    both = [servers.worker(config, broker.address, name) for name in "ab"]
    for worker in both:
        worker.ready().wait_for(
            "a share", lambda w=worker: w.metric("mortmon_assigned_partitions") == 4
        )
    broker.produce(BOOK)
    both[0].await_message(trigger="start")
    follower = min(both, key=lambda worker: worker.metric("mortmon_leader"))
    follower.get("/v1/capital", b"")
    result = follower.await_message(trigger="request")
    published = follower.wait_for(
        "both results", lambda: (found := broker.consume("capital"))[1:] and found
    )
    assert [(m["trigger"], m["lives"]) for m in published] == [("start", 200), ("request", 200)]
    assert json.loads(follower.get(f"/v1/capital/{result['id']}/rerun"))["same"]


def test_a_failed_run_keeps_the_last_result_and_is_counted(tmp_path, monkeypatch):
    async def until(condition):
        async with asyncio.timeout(60):
            while not condition():
                await asyncio.sleep(0.1)

    async def run(service):
        running = asyncio.create_task(duties.Duties(service).run())
        await service.append(Entry(batch_of(BOOK)))
        await until(lambda: service.state.record.capital)
        good = service.state.record.capital
        monkeypatch.setattr(duties, "recalculate", lambda *_: 1 / 0)
        await service.append(Entry(messages=[{"kind": "capital_request", "id": "again"}]))
        await until(lambda: service.capital_failures)
        assert service.state.record.capital is good and not running.done()
        running.cancel()

    with (
        closing(Store(tmp_path)) as store,
        closing(Standalone(State(settings_with(), store))) as service,
    ):
        asyncio.run(run(service))
