"""What is stored does not grow with repeats or with time."""

import asyncio
import io
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest

from monitor.errors import InputError
from monitor.results.status import status
from monitor.runtimes.kafka import shortening
from monitor.runtimes.kafka.worker import Worker
from monitor.service import codec
from monitor.service.backup import backup_of, records_in
from monitor.service.entry import Entry, merge
from monitor.service.recalculation import due, expired_inputs, recalculate, rerun
from monitor.service.state import State
from monitor.service.store import Store
from tests.support.builders import batch_of, heartbeat, messy_book, policy, settings_with, status_of
from tests.support.servers import compacted


@pytest.fixture
def state(tmp_path):
    with closing(Store(tmp_path / "state")) as store:
        yield State(settings_with(), store)


def test_the_journal_stays_within_the_state_however_often_a_book_is_sent(
    state, servers, monkeypatch
):
    monkeypatch.setattr(shortening, "_SLACK_BYTES", 0)
    monkeypatch.setattr(shortening, "_LOOK_SECONDS", 0.05)
    once, again = [policy("once"), heartbeat("2023-01-01")], [*messy_book(1000), b"bad"]
    broker, book = servers.broker(), [*once, *again]

    async def run(worker):
        async with asyncio.timeout(120), asyncio.TaskGroup() as tasks:
            running = tasks.create_task(worker.run())
            while not worker.is_leader():
                await asyncio.sleep(0.1)
            await worker.append(Entry(batch_of(once)))
            for _ in range(40):
                await worker.append(Entry(batch_of(again)))
            while await asyncio.to_thread(shortening._is_owed, state.store):
                await asyncio.sleep(0.1)
            running.cancel()
        return await worker.status(None)

    with closing(Worker([broker.address], state)) as worker:
        assert asyncio.run(run(worker))["cohorts"] == status_of(book)["cohorts"]
    records = broker.records("journal")
    written, kept = (sum(len(r.value or b"") for r in rs) for rs in (records, compacted(records)))
    assert kept < state.store.bytes_used() < written / 2

    # A worker that had read some of it before the compaction, and reads on afterwards.
    for read in range(0, len(records), len(records) // 3):
        rest = [record for record in compacted(records) if record.offset >= read]
        with closing(Store(servers.folder / str(read))) as store:
            away = State(state.settings, store)
            away.apply(merge([codec.decode(r.value) for r in records[:read] + rest if r.value]))
            assert status(away.read()) == status_of(book)


def test_the_inputs_of_old_capital_results_expire_but_not_the_last(state):
    results = []
    for day, age in {"2020-03-31": 500, "2020-06-30": 450, "2020-09-30": 420}.items():
        state.apply(Entry(batch_of([*messy_book(20), heartbeat(day)])))
        reading = state.read()
        owed = due(state.record, reading, after_load=True)
        *parts, result = recalculate(state.store, state.record, reading, owed)
        result["computed_at"] = (datetime.now(UTC) - timedelta(age)).isoformat()
        state.apply(Entry(messages=[*parts, result]))
        results.append(result["id"])
    assert len(expired_inputs(state.store, 460)) == 1
    state.store.drop_messages(expired_inputs(state.store, 400))
    assert rerun(state.store, state.settings, results[2])["same"]
    with pytest.raises(InputError, match="expired"):
        rerun(state.store, state.settings, results[1])


def test_a_backup_with_any_byte_changed_or_missing_is_refused(state):
    state.apply(Entry(batch_of(messy_book(3))))
    whole = b"".join(backup_of(state.store))
    assert len([*records_in(io.BytesIO(whole), "b")]) == 2
    for place, byte in enumerate(whole):
        changed = whole[:place] + bytes([byte ^ 2]) + whole[place + 1 :]
        for damaged in (whole[:place], changed, whole + b"x"):
            with pytest.raises(InputError, match=r"^b "):
                [*records_in(io.BytesIO(damaged), "b")]
