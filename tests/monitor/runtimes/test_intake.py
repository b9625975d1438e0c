"""A worker in this process, so that faults can be put into Faust's hands."""

import asyncio
from contextlib import closing

import pytest
from aiokafka import TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, RecordsToDelete

from monitor.errors import ServiceError
from monitor.runtimes.kafka import faust_batches, intake
from monitor.runtimes.kafka.worker import Worker
from monitor.service.state import State
from monitor.service.store import Store
from tests.support.builders import messy_book, policy, settings_with, status_of


def run_worker(broker, folder):
    """The status once it has caught up."""

    async def run(worker):
        async with asyncio.timeout(90), asyncio.TaskGroup() as tasks:
            running = tasks.create_task(worker.run())
            while (
                worker.not_ready_because() or (status := await worker.status(None))["catching_up"]
            ):
                await asyncio.sleep(0.1)
            running.cancel()
        return status

    with closing(Store(folder)) as store:
        worker = Worker([broker.address], State(settings_with(), store))
        with closing(worker):
            return asyncio.run(run(worker))


def test_records_that_faust_drops_are_fetched_again(servers, tmp_path, monkeypatch):
    broker, book = servers.broker("noida"), messy_book(400)
    broker.produce(book)
    iterate, dropped = faust_batches._WholeFetches.iterate, {}

    def lossy(self, records):
        for partition in records.keys() - dropped.keys():
            # The head of one fetch goes missing, and all of another.
            dropped[partition] = records[partition]
            records[partition] = records[partition][3:] if partition.partition % 2 else []
        return iterate(self, records)

    monkeypatch.setattr(faust_batches._WholeFetches, "iterate", lossy)
    assert run_worker(broker, tmp_path / "state") == status_of(book)
    assert len(dropped) == 8


def test_an_agent_that_throws_stops_the_worker_and_loses_nothing(servers, tmp_path, monkeypatch):
    broker, book = servers.broker("noida"), messy_book(400)
    broker.produce(book)
    with monkeypatch.context() as broken:
        broken.setattr(intake, "_entries", lambda *_: 1 / 0)
        with pytest.RaisesGroup(
            pytest.RaisesExc(ServiceError, match="ZeroDivisionError"), flatten_subgroups=True
        ):
            run_worker(broker, tmp_path / "state")
    assert run_worker(broker, tmp_path / "state") == status_of(book)


def test_records_that_expired_unread_are_reported(servers, tmp_path):
    broker = servers.broker("noida")
    broker.produce([policy(f"a{n}") for n in range(40)])
    run_worker(broker, tmp_path / "state")
    broker.produce([policy(f"b{n}") for n in range(100)])

    async def expire():
        admin = AIOKafkaAdminClient(bootstrap_servers=broker.address)
        await admin.start()
        try:
            await admin.delete_records(
                {TopicPartition("mortality.policies", 0): RecordsToDelete(-1)}
            )
        finally:
            await admin.close()

    asyncio.run(expire())
    status = run_worker(broker, tmp_path / "state")
    assert 40 < status["book"]["lives"] < 140 and status["events"]["rejected"] == 1
