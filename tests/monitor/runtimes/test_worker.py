import asyncio
import json
import signal
import sqlite3
from contextlib import closing
from functools import partial
from urllib.error import HTTPError

import pytest
from aiokafka import AIOKafkaProducer

from monitor.demo.processes import free_port
from tests.support.builders import (
    heartbeat,
    immortals,
    lines,
    messy_book,
    policy,
    status_of,
    write_events,
    write_settings,
)
from tests.support.servers import mortmon


@pytest.fixture
def config(tmp_path):
    return write_settings(tmp_path)


def has_applied_events(worker):
    return worker.metric("mortmon_events_total", type="policy") > 0


def test_a_worker_killed_mid_stream_ends_with_the_same_status(servers, config):
    broker, book = servers.broker(), [b"bad one", *messy_book(90_000), b"bad two"]
    broker.produce(book)
    for _ in range(2):
        worker = servers.worker(config, broker.address)
        worker.wait_for("progress", partial(has_applied_events, worker))
        worker.kill()
        assert 0 < stored_lives(servers.folder / "state") < 90_000, "the kill must land mid-stream"
    worker = servers.worker(config, broker.address).ready()
    assert worker.settled_status() == status_of(book)


def stored_lives(folder):
    with closing(sqlite3.connect(folder / "state.sqlite")) as db:
        return db.execute("SELECT count(*) FROM facts WHERE instr(line, 'policy') = 1").fetchone()[
            0
        ]


def test_an_alarm_is_published_and_then_capital(servers, config, tmp_path):
    broker = servers.broker()
    worker = servers.worker(config, broker.address).ready()
    broker.produce([*immortals(), heartbeat("2020-02-01")])
    broker.produce([b"nonsense"], "deaths")
    worker.await_message(kind="capital")
    year_end = write_events(tmp_path / "end.jsonl", [heartbeat("2020-12-31")])
    mortmon("ingest", "--to", f"kafka://{broker.address}", year_end)

    def capital():
        return [m for m in broker.consume("capital") if m["trigger"] == "alarm"]

    (result,) = worker.wait_for("capital on its topic", capital)
    alarms = broker.consume("alarms")
    assert [alarm["cohort"] for alarm in alarms] == [{}, {"sex": "M", "age_band": "80-89"}]
    assert result["follows"] == [alarm["id"] for alarm in alarms]
    assert result["sent"] >= alarms[-1]["sent"] and result["as_of"] == "2020-12-31"
    (reject,) = broker.consume("rejected")
    assert (
        reject["where"].startswith("mortality.deaths partition ") and " offset " in reject["where"]
    )
    assert reject["record"] == "nonsense" and "JSON" in reject["reason"]

    # A worker with an empty folder takes over, and knows what has been said.
    worker.get(f"/v1/alarms/{alarms[0]['alarm_id']}/restart", b"")
    worker.wait_for("the restart on its topic", lambda: len(broker.consume("alarms")) == 3)
    alarms, status = broker.consume("alarms"), worker.settled_status()
    assert status["cohorts"][0]["detectors"]["longevity"]["restarted"] == "2020-12-31"
    worker.stop()
    assert worker.process.returncode == 0 and "Traceback" not in worker.log.read_text()
    heir = servers.worker(config, broker.address, "empty").ready()
    heir.wait_for("a capital run", lambda: len(broker.consume("capital")) > 2)
    assert heir.settled_status() == status
    assert broker.consume("alarms") == alarms


def test_workers_share_the_partitions_and_each_answers_for_the_whole_book(servers, config):
    broker, book = servers.broker(), messy_book(9000)
    first = servers.worker(config, broker.address, "first").ready()
    broker.produce(book[:3000])
    second = servers.worker(config, broker.address, "second").ready()
    both = (first, second)

    def shares():
        return [w.metric("mortmon_assigned_partitions") for w in both] == [4, 4]

    second.wait_for("a share each", shares)
    broker.produce(book[3000:6000])
    second.post(book[6000:6100])
    assert first.settled_status() == second.settled_status() == status_of(book[:6100])
    second.wait_for("a share each", shares)
    leader, other = sorted(both, key=lambda worker: -worker.metric("mortmon_leader"))
    assert [worker.metric("mortmon_leader") for worker in (leader, other)] == [1, 0]

    leader.kill()
    broker.produce(book[6100:])
    assert other.settled_status() == status_of(book)
    other.wait_for("the lead", lambda: other.metric("mortmon_leader"))
    assert other.metric("mortmon_assigned_partitions") == 8


def test_aborted_transactions_do_not_count_and_markers_leave_no_lag(servers, config):
    broker = servers.broker("noida")
    worker = servers.worker(config, broker.address).ready()

    async def send(name, commit):
        async with AIOKafkaProducer(
            bootstrap_servers=broker.address, transactional_id="t"
        ) as sender:
            await sender.begin_transaction()
            await sender.send_and_wait("mortality.policies", lines([policy(name)])[0], partition=0)
            await (sender.commit_transaction() if commit else sender.abort_transaction())

    for name, commit in {"a": True, "b": False, "c": True, "d": False}.items():
        asyncio.run(send(name, commit))
    status = worker.settled_status()
    assert (status["book"]["lives"], status["events"]["rejected"]) == (2, 0)


def test_a_worker_waits_for_an_absent_or_paused_broker(servers, config):
    port, book = free_port(), messy_book(200)
    worker = servers.worker(config, f"127.0.0.1:{port}")
    worker.wait_for("its port", lambda: worker.get("/healthz"))
    with pytest.raises(HTTPError, match="503"):
        worker.get("/readyz")
    assert worker.status()["catching_up"]
    assert worker.metric("mortmon_cohort_deaths", cohort="all") is None

    broker = servers.broker(port=port)
    broker.produce(book[:100])
    assert worker.ready().settled_status() == status_of(book[:100])
    broker.process.send_signal(signal.SIGSTOP)
    try:
        worker.wait_for("word of the outage", lambda: worker.metric("mortmon_ready") == 0)
    finally:
        broker.process.send_signal(signal.SIGCONT)
    broker.produce(book[100:])
    assert worker.settled_status() == status_of(book)


def test_a_folder_is_not_mixed_with_another_cluster_or_command(servers, config, tmp_path):
    servers.worker(config, servers.broker().address).ready().stop()
    options = ["--config", config, "--data", tmp_path / "state", "--port", 0]
    refusal = mortmon("worker", *options, "--broker", servers.broker().address, code=2)
    assert "follows a different mortality.journal" in refusal.stderr
    assert "`mortmon worker`" in mortmon("serve", *options, code=2).stderr


def test_a_census_with_a_bad_row_gives_what_replay_gives(servers, tmp_path):
    config = write_settings(
        tmp_path, '[kafka]\ntopic_prefix = "fund"\n[census]\nextract_date = 2022-06-30'
    )
    census = tmp_path / "book.csv"
    rows = [
        f"p{n},19{30 + n % 30}-05-05,F,2020-01-01,{'2021-01-01' * (n % 9 == 0)}"
        for n in range(9000)
    ]
    census.write_text(
        "\n".join(["policy_id,birth_date,sex,start_date,date_of_death", *rows, "x,y"])
    )
    broker = servers.broker()
    sent = mortmon("ingest", "--config", config, "--to", f"kafka://{broker.address}", census)
    assert "book.csv line 9002" in sent.stderr
    replayed = json.loads(mortmon("replay", "--config", config, "--json", census).stdout)
    assert (replayed["as_of"], replayed["events"]["rejected"]) == ("2022-06-30", 1)
    assert servers.worker(config, broker.address).ready().settled_status() == replayed
