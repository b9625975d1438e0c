import json
import shutil
import subprocess
import time
from urllib.error import HTTPError
from urllib.request import Request

import pytest

from monitor.demo.processes import DIRECT
from tests.support.builders import (
    death,
    heartbeat,
    immortals,
    messy_book,
    overdue_deaths,
    policy,
    status_of,
    write_events,
    write_settings,
)
from tests.support.servers import Servers, mortmon

WHOLE = {"cohort": "all", "detector": "longevity"}


def test_an_alarm_is_followed_by_capital_survives_a_kill_and_is_withdrawn(servers, tmp_path):
    config = write_settings(tmp_path, "[cohorts]\nby = []")
    service = servers.serve(config)
    service.post([*immortals(), heartbeat("2020-02-01")])
    first = service.await_message(kind="capital")
    assert service.metric("mortmon_alarm_raised", **WHOLE) == 0

    service.post([heartbeat("2020-12-31")])
    capital = service.await_message(trigger="alarm")
    before = service.messages()
    assert [message["kind"] for message in before] == ["capital", "alarm", "capital"]
    alarm = before[1]
    assert alarm["date"] == service.status()["cohorts"][0]["detectors"]["longevity"]["first_alarm"]
    assert capital["follows"] == [alarm["id"]] and capital["id"] != first["id"]
    assert service.status()["capital"].items() <= capital.items()

    service.kill()
    service = servers.serve(config)
    assert service.metric("mortmon_alarm_raised", **WHOLE) == 1
    assert service.metric("mortmon_capital_scr", basis="configured") == capital["standard"]["scr"]
    mortmon("ingest", "--to", service.url, write_events(tmp_path / "late.jsonl", overdue_deaths()))
    withdrawn = service.await_message(state="withdrawn")
    assert withdrawn["alarm_id"] == alarm["alarm_id"]
    assert service.messages("kind=alarm") == [alarm, withdrawn]
    assert service.metric("mortmon_alarm_raised", **WHOLE) == 0


def test_a_half_loaded_book_raises_no_alarm_and_capital_keeps_its_schedule(servers, tmp_path):
    service = servers.serve(write_settings(tmp_path, "[service]\ncapital_every_seconds = 1"))
    service.wait_for("the pause after a start", lambda: service.metric("mortmon_loading") == 0)
    service.post([heartbeat("2020-12-31"), *immortals()])
    assert service.status()["cohorts"][0]["detectors"]["longevity"]["first_alarm"]
    time.sleep(1.5)
    service.post(overdue_deaths())
    service.await_message(trigger="schedule")
    assert service.messages("kind=alarm") == []


def test_decisions_are_kept_and_a_replay_with_them_gives_the_same_status(servers, tmp_path):
    config, book = (
        write_settings(tmp_path, "[cohorts]\nby = []"),
        [*immortals(), heartbeat("2020-12-31")],
    )
    service = servers.serve(config)
    service.post(book)
    alarm = [service.await_message(state="raised")["alarm_id"], "--url", service.url]
    mortmon("alarms", "acknowledge", *alarm, "--note", "Asked the registry", "--by", "Ann")
    assert service.metric("mortmon_alarm_acknowledged", **WHOLE) == 1
    assert "to 50%" in mortmon("alarms", "rebase", *alarm, "--level", 0.5).stdout
    assert "rebased already" in mortmon("alarms", "restart", *alarm, code=2).stderr
    service.kill()

    service = servers.serve(config)
    book.append(heartbeat("2021-03-31"))
    service.post(book[-1:])
    assert service.metric("mortmon_alarm_raised", **WHOLE) == 0
    assert "by Ann (Asked the registry)" in mortmon("alarms", "list", "--url", service.url).stdout
    trail = tmp_path / "trail.json"
    trail.write_text(mortmon("alarms", "list", "--url", service.url, "--json").stdout)
    steps, status = json.loads(trail.read_text())["messages"], service.status()
    assert [step["state"] for step in steps] == ["raised", "acknowledged", "rebased"]
    assert {step["settings_fingerprint"] for step in steps} == {status["settings_fingerprint"]}
    events = write_events(tmp_path / "book.jsonl", book)
    assert (
        json.loads(
            mortmon("replay", "--config", config, "--decisions", trail, "--json", events).stdout
        )
        == status
    )
    assert status["cohorts"][0]["detectors"]["longevity"]["restarted"] == "2020-12-31"


def test_what_was_acknowledged_survives_a_kill(servers, tmp_path):
    config, book = write_settings(tmp_path), messy_book(3000)
    for part in (book[:1000], [b"{oops", *book[1000:]]):
        service = servers.serve(config)
        answer = service.post(part)
        service.kill()
    assert (answer["accepted"], answer["rejected"]) == (len(book) - 1000, 1)
    service = servers.serve(config)
    assert service.status() == status_of([b"{oops", *book])
    (reject,) = service.messages("kind=rejected")
    assert reject["record"] == "{oops" and reject["where"].endswith("line 1")
    service.stop()
    assert service.process.returncode == 0


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    folder = tmp_path_factory.mktemp("serve")
    with Servers(folder) as servers:
        started = servers.serve(write_settings(folder, '[cohorts]\nby = ["scheme"]'))
        secret = policy("SECRET", attributes={"scheme": 'a"b\\c\n,='})
        bad = policy("SECRET-2", sex="?")
        started.post([secret, bad, *immortals(), death("SECRET", "2020-12-31")])
        started.await_message(trigger="alarm")
        yield started


def test_metrics_agree_with_the_status(service):
    status = service.status()
    whole = status["cohorts"][0]
    for name, value in {
        "deaths": whole["deaths"],
        "expected_deaths": whole["expected"],
        "posterior_mean": whole["posterior"]["mean"],
        "posterior_upper": whole["posterior"]["interval"][1],
    }.items():
        assert service.metric(f"mortmon_cohort_{name}", cohort="all") == value
    assert (
        service.metric("mortmon_cusum_value", **WHOLE) == whole["detectors"]["longevity"]["value"]
    )
    assert service.metric("mortmon_cusum_threshold", **WHOLE) == 5
    assert service.metric("mortmon_frontier_timestamp_seconds") == 1609372800
    assert service.metric("mortmon_events_total", type="policy") == 301
    assert service.metric("mortmon_rejected_records_total") == 1
    assert 0 <= service.metric("mortmon_capital_age_seconds") < 600
    adjusted = service.metric("mortmon_capital_best_estimate", basis="experience_adjusted")
    assert adjusted == status["capital"]["experience_adjusted"]["best_estimate"]


def test_metrics_pass_prometheus_own_checks(service):
    if not shutil.which("promtool"):
        pytest.skip("promtool, which comes with Prometheus, is not installed")
    command = ["promtool", "check", "metrics"]
    done = subprocess.run(command, input=service.get("/metrics"), capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def test_no_personal_data_reaches_metrics_messages_or_the_log(service):
    shown = service.get("/metrics") + json.dumps(service.messages()) + service.log.read_text()
    assert "set aside" in shown
    assert "SECRET" not in shown and "1940-06-15" not in shown


@pytest.mark.parametrize(
    "path",
    [
        "status?as_of=31/12/2020",
        "status?as_of=2019-12-31",
        "status?as_of=9999-01-01",
        "status?asof=2020-12-31",
        "messages?kind=x",
        "messages?after=-1",
    ],
)
def test_a_bad_query_is_explained(service, path):
    with pytest.raises(HTTPError) as refusal:
        service.get(f"/v1/{path}")
    assert refusal.value.code == 400 and json.load(refusal.value)["error"]


def test_a_web_page_cannot_post(service):
    with pytest.raises(HTTPError, match="403"):
        DIRECT.open(Request(f"{service.url}/v1/events", b"{}", {"Origin": "http://localhost:1"}))


def test_a_taken_port_exits_2(service, tmp_path):
    options = [
        "--config",
        write_settings(tmp_path),
        "--data",
        tmp_path / "s",
        "--port",
        service.port,
    ]
    assert "cannot listen" in mortmon("serve", *options, code=2).stderr
