import json

import pytest

from tests.support.builders import (
    heartbeat,
    immortals,
    write_events,
    write_settings,
)
from tests.support.servers import mortmon


@pytest.fixture
def config(tmp_path):
    return write_settings(tmp_path)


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
