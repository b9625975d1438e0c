"""One running stack, shared by the tests."""

import json
import subprocess
import time
from types import SimpleNamespace
from urllib.parse import parse_qs, urlsplit

import pytest

from monitor import dates
from tests.support.stack import COMPOSE, ROOT, Stack, fetch, needs, settled_time

FALLING, OLDEST = "sex=M,age_band=80-89", "sex=M,age_band=90+"
BOARDS = {
    path.stem: json.loads(path.read_text())
    for path in sorted((ROOT / "deploy/grafana/dashboards").glob("*.json"))
}


@pytest.fixture(scope="module")
def up(tmp_path_factory):
    needs("prometheus", "prometheus-alertmanager")
    with Stack(tmp_path_factory.mktemp("stack")) as stack:
        # The deployed settings cannot know of a receiver, and the deliveries' panel needs one.
        with (stack.folder / "deploy/mortmon/monitor.toml").open("a") as settings:
            settings.write("[[subscriptions]]\nname = 'hook'\ntype = 'webhook'\n")
            settings.write(f"url = '{stack.receiver.url}/hook'\n")
        stack.kafka()
        workers = [stack.deployed_worker(name) for name in ("worker-1", "worker-2")]
        feed, alertmanager, prometheus = stack.feed(), stack.alertmanager(), stack.prometheus()
        yesterday = dates.today() - 1
        feed.wait_for("the last day", lambda: dates.iso(yesterday) in feed.log.read_text(), 300)
        valued = f"count(mortmon_capital_as_of_timestamp_seconds >= {yesterday * 86400}) == 2"
        prometheus.wait_for("capital", lambda: prometheus.query(valued, time=settled_time()), 300)
        yield SimpleNamespace(
            stack=stack, workers=workers, prometheus=prometheus, alertmanager=alertmanager
        )


def shown(up, panel):
    """Each query's series, for the oldest men, at a moment when no scrape had timed out."""
    asked = [
        target["expr"].replace("${cohort:raw}", OLDEST).replace("$__rate_interval", "1m")
        for target in panel["targets"]
    ]

    def answers():
        moment = settled_time()
        settled = "sum(mortmon_ready) == 2 and count(mortmon:reporting_worker) == 1"
        found = [up.prometheus.query(each, time=moment) for each in [settled, *asked]]
        return all(found) and found[1:]

    return up.prometheus.wait_for(f"data for {panel['title']}: {asked}", answers, 30)


@pytest.mark.parametrize("board", ["alarms", "cohort", "capital", "pipeline"])
def test_every_dashboard_query_returns_data(up, board):
    for panel in BOARDS[board]["panels"]:
        first, *others = (
            sorted(sorted(labels.items()) for labels, _ in series) for series in shown(up, panel)
        )
        if panel["type"] == "stat":
            assert len(first) == 1, panel["title"]
        if panel["type"] == "table":
            # Grafana merges the columns into rows by their labels.
            named = panel["transformations"][1]["options"]["indexByName"]
            assert all(each == first for each in others), panel["title"]
            assert {name for name, _ in first[0]} <= named.keys(), panel["title"]


def test_two_workers_show_the_figures_of_one_book(up):
    status = up.workers[0].status()
    (oldest,) = (c for c in status["cohorts"] if c["key"] == {"sex": "M", "age_band": "90+"})
    capital = status["capital"]
    shortfall = capital["experience_adjusted"]["best_estimate"] - capital["best_estimate"]
    for board, title, value in [
        ("alarms", "Lives", status["cohorts"][0]["lives"]),
        ("alarms", "Workers ready", 2),
        ("cohort", "Deaths", oldest["deaths"]),
        ("cohort", "Expected", oldest["expected"]),
        ("cohort", "Posterior mean", oldest["posterior"]["mean"]),
        ("capital", "SCR", capital["standard"]["scr"]),
        ("capital", "Shortfall", shortfall),
    ]:
        (panel,) = (panel for panel in BOARDS[board]["panels"] if panel["title"] == title)
        assert shown(up, panel) == [[({}, pytest.approx(value))]], title
    (choice,) = BOARDS["cohort"]["templating"]["list"]
    metric, label = choice["query"].removeprefix("label_values(").rstrip(")").split(", ")
    offered = {labels[label] for labels, _ in up.prometheus.query(metric)}
    assert {choice["current"]["value"], FALLING} < offered
    assert len(offered) == len(status["cohorts"])


def test_the_health_checks_pass(up):
    check = COMPOSE["services"]["worker-1"]["healthcheck"]["test"][1:]
    up.workers[0].ready()
    assert subprocess.run(up.stack.command("worker-1", check)).returncode == 0
    for name in ("prometheus", "alertmanager"):
        assert fetch(up.stack.local(name, COMPOSE["services"][name]["healthcheck"]["test"][-1]))


def test_an_alarm_reaches_a_receiver_and_outlives_the_leader_until_it_is_closed(up):
    posted, prometheus = up.stack.receiver.posted, up.prometheus

    def told(status):
        alerts = (alert for body in posted.get("actuaries", []) for alert in body["alerts"])
        return [a for a in alerts if (a["labels"]["cohort"], a["status"]) == (FALLING, status)]

    alert = up.alertmanager.wait_for("the alert", lambda: told("firing"))[0]
    assert alert["labels"]["detector"] == "longevity" and "instance" not in alert["labels"]
    assert "## MortmonAlarm\n" in fetch(alert["annotations"]["runbook_url"])
    link = urlsplit(alert["annotations"]["dashboard_url"])
    assert link.path == f"/d/{BOARDS['cohort']['uid']}"
    assert parse_qs(link.query) == {"var-cohort": [FALLING]}

    began = int(time.time()) + 1
    up.workers[0].wait_for("a leader", lambda: any(w.metric("mortmon_leader") for w in up.workers))
    heir, leader = sorted(up.workers, key=lambda worker: worker.metric("mortmon_leader"))
    leader.kill()
    reporting = f'mortmon:reporting_worker{{instance="{heir.address}"}}'
    prometheus.wait_for("the other worker to report", lambda: prometheus.query(reporting))
    raised = heir.await_message(kind="alarm", cohort={"sex": "M", "age_band": "80-89"})
    heir.get(f"/v1/alarms/{raised['alarm_id']}/acknowledge", b"")

    def inhibited():
        alerts = json.loads(fetch(f"{up.alertmanager.url}/api/v2/alerts"))
        return [alert["labels"] for alert in alerts if alert["status"]["inhibitedBy"]]

    assert up.alertmanager.wait_for("the reminders to stop", inhibited) == [alert["labels"]]
    firing = f'ALERTS{{alertname="MortmonAlarm",cohort="{FALLING}"}}'
    seconds = int(time.time()) - began
    ((_, seen),) = prometheus.query(firing, start=began, end=began + seconds, step=1)
    assert seen == [1] * (seconds + 1) and not told("resolved")

    heir.get(f"/v1/alarms/{raised['alarm_id']}/rebase", b"")
    prometheus.wait_for("the alert to end", lambda: not prometheus.query(firing))
    assert "engineers" not in posted
    names = {a["labels"]["alertname"] for body in posted["actuaries"] for a in body["alerts"]}
    assert names == {"MortmonAlarm"}

    # The killed worker comes back with what it missed, and the stack is whole for other tests.
    name = f"worker-{up.workers.index(leader) + 1}"
    up.workers[up.workers.index(leader)] = back = up.stack.deployed_worker(name).ready()
    assert back.metric("mortmon_alarm_raised", cohort=FALLING, detector="longevity") == 0
    trail = [m["state"] for m in back.messages("kind=alarm") if m["alarm_id"] == raised["alarm_id"]]
    assert trail == ["raised", "acknowledged", "rebased"]
