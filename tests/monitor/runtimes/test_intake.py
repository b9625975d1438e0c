"""A worker in this process, so that faults can be put into Faust's hands."""

import asyncio
from contextlib import closing

from monitor.runtimes.kafka import faust_batches
from monitor.runtimes.kafka.worker import Worker
from monitor.service.state import State
from monitor.service.store import Store
from tests.support.builders import messy_book, settings_with, status_of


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
