import asyncio

import pytest
from aiokafka import AIOKafkaProducer

from tests.support.builders import heartbeat, lines, policy
from tests.support.trial import stops_with


def test_offset_gaps_from_committed_and_aborted_transactions(trial):
    trial.on("noida").send()
    worker = trial.worker().ready()

    async def send(events, commit):
        address = trial.broker.address
        async with AIOKafkaProducer(bootstrap_servers=address, transactional_id="t") as sender:
            await sender.begin_transaction()
            await sender.send_and_wait("mortality.policies", b"\n".join(lines(events)), partition=0)
            await (sender.commit_transaction() if commit else sender.abort_transaction())

    for _ in range(2):
        asyncio.run(send(trial.next_part(), commit=True))
        asyncio.run(send([policy("never")], commit=False))
    trial.ends_well(worker)
    assert worker.metric("mortmon_lag_records") == 0


def test_deaths_in_an_open_transaction_hold_back_a_heartbeat_that_overtook_them(trial):
    part = trial.on("noida").next_part()
    deaths = [event for event in part if "'death'" in str(event)]
    trial.broker.produce([e for e in part if e not in deaths and "heartbeat" not in str(e)])
    worker = trial.worker().ready()

    async def send():
        address = trial.broker.address
        producer = AIOKafkaProducer(bootstrap_servers=address, transactional_id="t")
        async with producer, producer.transaction():
            await producer.send_and_wait("mortality.deaths", b"\n".join(lines(deaths)), partition=1)
            await asyncio.to_thread(while_it_is_open)

    def while_it_is_open():
        worker.post([heartbeat("2020-12-31")])
        worker.wait_for("the load to end", lambda: worker.metric("mortmon_loading") == 0)
        assert worker.status()["catching_up"] and worker.metric("mortmon_lag_records") > 0
        assert worker.messages("kind=alarm") == []

    asyncio.run(send())
    trial.ends_well(worker)


def test_input_that_expired_unread_is_reported_and_can_be_sent_again(trial):
    trial.on("noida").send()
    worker = trial.worker()
    trial.settle(worker)
    worker.stop()
    trial.broker.produce(part := trial.next_part())
    trial.broker.expire("policies")

    worker = trial.worker()
    expected = trial.replayed()
    assert worker.whole_status()["book"]["lives"] < expected["book"]["lives"]
    _, lost = worker.messages("kind=rejected")
    assert lost["where"].startswith("mortality.policies partition 0 offsets")
    assert "expired before they were read" in lost["reason"]
    trial.broker.produce(part)
    # The loss stays on record as one more reject.
    trial.sent.append(b"lost")
    trial.ends_well(worker)


def test_a_journal_that_has_lost_records_stops_a_new_worker(trial):
    trial.on("noida").broker.create("journal", {"cleanup.policy": "delete"})
    trial.send()
    worker = trial.worker()
    trial.settle(worker)
    worker.stop()
    assert "set cleanup.policy=compact" in worker.log.read_text()
    trial.broker.expire("journal", before=2)
    stops_with(trial.worker("empty"), 1, "mortality.journal has lost records")


@pytest.mark.parametrize("records", [20, 3000])
def test_an_input_topic_that_is_made_anew_stops_the_worker(trial, records):
    trial.on("noida").send()
    worker = trial.worker()
    trial.settle(worker)
    worker.stop()
    trial.broker.delete("policies")
    trial.broker.produce([policy(f"new-{n}") for n in range(records)])
    stops_with(
        trial.worker("empty" if records > 20 else "state"), 1, "mortality.policies has lost records"
    )
