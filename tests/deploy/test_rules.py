"""The alert rules under `promtool test rules`. Series have a sample a minute."""

import re
import subprocess

import pytest
import yaml

from tests.support.stack import ROOT, needs

RULES_FILE = ROOT / "deploy/prometheus/rules.yml"
(GROUP,) = yaml.safe_load(RULES_FILE.read_text())["groups"]
ALERTS = {rule["alert"]: rule for rule in GROUP["rules"] if "alert" in rule}
OLDEST = {"cohort": "sex=M,age_band=90+", "detector": "longevity"}
RAISED = 'alarm_raised{cohort="sex=M,age_band=90+",detector="longevity"}'
SEEN = RAISED.replace("raised", "acknowledged")
STALE = 'feed_stale{source="admin"}'
WAITED = 'delivery_oldest_pending_seconds{subscription="hook"}'
CAPITAL_AGE, EVENTS = "capital_age_seconds", 'events_total{type="death"}'
REJECTED, FAILURES = "rejected_records_total", "capital_failures_total"
HEALTHY = {
    **dict.fromkeys([RAISED, SEEN, STALE, WAITED, REJECTED, FAILURES, EVENTS], "0x90"),
    **dict.fromkeys(["lag_records", "held_files", "leader"], "0x90"),
    **dict.fromkeys(["up", "ready", "book_records", "frontier_timestamp_seconds"], "1x90"),
    CAPITAL_AGE: "0+60x90",
}
# What a worker exports only once it has caught up.
OF_THE_BOOK = [RAISED, SEEN, STALE, REJECTED, CAPITAL_AGE, "book_records"]


def both(series):
    return {"a": series, "b": series}


def dies(after, **more):
    """A worker's series, up to a failed scrape."""
    last = {name: values.split("x")[0] for name, values in (HEALTHY | more).items()}
    gone = {name: f"{value}x{after} stale" for name, value in last.items()}
    return gone | {"up": f"1x{after} 0x90"}


# The alert, what happens, how each worker differs from health (a leads), the minute, and the
# labels of what then fires.
CASES = [
    *((name, "all is well", {}, 60, []) for name in ALERTS),
    ("MortmonAlarm", "two workers, one alert", both({RAISED: "0 1x9"}), 1, [OLDEST]),
    (
        "MortmonAlarm",
        "withdrawn, and b lags",
        {"a": {RAISED: "1 0x9"}, "b": {RAISED: "1x9"}},
        2,
        [],
    ),
    ("MortmonAlarm", "raised, and b lags", {"a": {RAISED: "0 1x9"}}, 2, [OLDEST]),
    ("MortmonAlarm", "acknowledged", both({RAISED: "1x9", SEEN: "0 1x9"}), 2, [OLDEST]),
    ("MortmonAlarm", "its cohort goes", both({RAISED: "1 1 stale", SEEN: "0 0 stale"}), 2, []),
    ("MortmonAlarm", "every worker dies", both(dies(2, **{RAISED: "1"})), 80, [OLDEST]),
    (
        "MortmonAlarm",
        "the leader dies, and b is rebuilding",
        {"a": dies(2, **{RAISED: "1"}), "b": dict.fromkeys(OF_THE_BOOK, "_") | {"ready": "0x90"}},
        30,
        [OLDEST],
    ),
    (
        "MortmonAlarm",
        "the leader dies, and b has not heard of the alarm",
        {"a": dies(2, **{RAISED: "1"}), "b": {"lag_records": "5x90"}},
        30,
        [OLDEST],
    ),
    (
        "MortmonAlarm",
        "the leader dies, and b hears that it is closed",
        {"a": dies(2, **{RAISED: "1"}), "b": {RAISED: "1x4 0x9"}},
        5,
        [],
    ),
    (
        "MortmonAlarm",
        "a leader cut off from Kafka is out of date",
        {"a": {"ready": "0x9"}, "b": {"leader": "1x9", RAISED: "1x9"}},
        2,
        [OLDEST],
    ),
    ("MortmonAlarmAcknowledged", "it is", both({RAISED: "1x9", SEEN: "0 1x9"}), 2, [OLDEST]),
    ("MortmonAlarmAcknowledged", "only raised", both({RAISED: "1x9"}), 2, []),
    ("MortmonStaleFeed", "it is", both({STALE: "1x9"}), 6, [{"source": "admin"}]),
    ("MortmonStaleFeed", "no feed at all", both({"feed_stale": "1x9"}), 6, [{}]),
    ("MortmonStaleFeed", "briefly", both({STALE: "1 1 0x9"}), 6, []),
    ("MortmonStaleFeed", "all die", both(dies(2, **{STALE: "1"})), 60, [{"source": "admin"}]),
    ("MortmonRecordsRejected", "one more", both({REJECTED: "7 7 8x90"}), 30, [{}]),
    ("MortmonRecordsRejected", "an hour on", both({REJECTED: "7 7 8x90"}), 70, []),
    ("MortmonRecordsRejected", "a rebuild", both({REJECTED: "7 7 stale _x9 7x90"}), 30, []),
    ("MortmonRecordsRejected", "in a rebuild", both({REJECTED: "7 stale _x69 9x9"}), 75, [{}]),
    ("MortmonRecordsRejected", "some erased", both({REJECTED: "7 7 5x90"}), 30, []),
    ("MortmonFilesHeld", "on a follower", {"b": {"held_files": "1x9"}}, 6, [{"instance": "b"}]),
    ("MortmonFilesHeld", "put right", {"b": {"held_files": "1 1 0x9"}}, 6, []),
    (
        "MortmonLagging",
        "far behind",
        {"b": {"lag_records": "5000x90", EVENTS: "0+99x90"}},
        20,
        [{"instance": "b"}],
    ),
    ("MortmonLagging", "stuck", {"b": {"lag_records": "1x90"}}, 20, [{"instance": "b"}]),
    ("MortmonLagging", "steady traffic", both({"lag_records": "9x90", EVENTS: "0+99x90"}), 20, []),
    ("MortmonLagging", "a load", both({"lag_records": "0 90000x9 0x90"}), 10, []),
    ("MortmonCapitalFailing", "it is", {"a": {FAILURES: "0+1x9"}}, 3, [{}]),
    ("MortmonCapitalFailing", "it was", {"a": {FAILURES: "0 1x90"}}, 20, []),
    ("MortmonCapitalFailing", "a restart", {"a": {FAILURES: "3 3 0x9"}}, 5, []),
    ("MortmonCapitalOld", "it is", both({CAPITAL_AGE: "94000+60x90"}), 40, [{}]),
    ("MortmonCapitalOld", "never calculated", both({CAPITAL_AGE: "_"}), 40, [{}]),
    ("MortmonCapitalOld", "only on b, which lags", {"b": {CAPITAL_AGE: "94000+60x90"}}, 40, []),
    (
        "MortmonCapitalOld",
        "no book",
        both({CAPITAL_AGE: "_", "frontier_timestamp_seconds": "_"}),
        40,
        [],
    ),
    ("MortmonDeliveriesStuck", "it is", both({WAITED: "0+60x90"}), 16, [{"subscription": "hook"}]),
    ("MortmonDeliveriesStuck", "being retried", both({WAITED: "0+60x90"}), 14, []),
    ("MortmonDeliveriesStuck", "only on b, which lags", {"b": {WAITED: "0+60x90"}}, 30, []),
    ("MortmonWorkerDown", "dead", {"b": dies(2)}, 15, [{"instance": "b"}]),
    ("MortmonWorkerDown", "never ready", {"b": {"ready": "0x90"}}, 15, [{"instance": "b"}]),
    ("MortmonWorkerDown", "a restart", {"b": {"up": "1 0 0 1x90"}}, 3, []),
    ("MortmonNoWorker", "both dead", both(dies(2)), 9, [{}]),
    ("MortmonNoWorker", "Kafka is away", both({"ready": "1 0x90"}), 9, [{}]),
    ("MortmonNoWorker", "one dead", {"a": dies(2)}, 9, []),
    ("MortmonNoLeader", "nobody takes over", {"a": dies(2)}, 9, [{}]),
    ("MortmonNoLeader", "b takes over", {"a": dies(2), "b": {"leader": "0x4 1x90"}}, 9, []),
    ("MortmonNoLeader", "nobody is there to", both(dies(2)), 9, []),
]


def inputs(workers):
    for worker, role in {"a": {"leader": "1x90"}, "b": {}}.items():
        for series, values in (HEALTHY | role | workers.get(worker, {})).items():
            name, _, labels = series.rstrip("}").partition("{")
            name = name if name == "up" else f"mortmon_{name}"
            yield {
                "series": f'{name}{{job="mortmon",instance="{worker}",{labels}}}',
                "values": values,
            }


def promtool_test(folder, workers, **checks):
    needs("promtool")
    case = {"interval": "1m", "input_series": list(inputs(workers)), **checks}
    path = folder / "case.yml"
    path.write_text(yaml.safe_dump({"rule_files": [str(RULES_FILE)], "tests": [case]}))
    done = subprocess.run(["promtool", "test", "rules", path], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize(
    ("alert", "workers", "minute", "fired"),
    [pytest.param(alert, *rest, id=f"{alert}: {story}") for alert, story, *rest in CASES],
)
def test_a_rule_fires_when_it_should_and_only_then(tmp_path, alert, workers, minute, fired):
    firing = f'ALERTS{{alertname="{alert}",alertstate="firing"}}'
    written = (",".join(f'{name}="{value}"' for name, value in each.items()) for each in fired)
    check = {
        "expr": f"sum without (alertname, alertstate, severity) ({firing})",
        "eval_time": f"{minute}m",
        "exp_samples": [{"labels": f"{{{labels}}}", "value": 1} for labels in written],
    }
    promtool_test(tmp_path, workers, promql_expr_test=[check])


def test_alerts_read_well(tmp_path):
    def says(alert, labels, summary, **more):
        more["runbook_url"] = f"/user/runbook.md#{alert.lower()}"
        expected = {"exp_labels": ALERTS[alert]["labels"] | labels}
        expected["exp_annotations"] = {"summary": summary, **more}
        return {"alertname": alert, "eval_time": "9m", "exp_alerts": [expected]}

    link = "http://127.0.0.1:3000/d/mortmon-cohort?var-cohort=sex%3DM%2Cage_band%3D90%2B"
    opened = "The longevity alarm is open for sex=M,age_band=90+."
    checks = [
        says("MortmonAlarm", OLDEST, opened, dashboard_url=link),
        says("MortmonStaleFeed", {}, "The death feed is silent, so later days are not judged."),
        says("MortmonRecordsRejected", {}, "Records set aside in the last hour: 3."),
    ]
    workers = both({RAISED: "1x9", "feed_stale": "1x9", REJECTED: "4 7x9"})
    promtool_test(tmp_path, workers, alert_rule_test=checks)


def test_every_alert_has_a_case_that_fires():
    assert {alert for alert, *_, fired in CASES if fired} == ALERTS.keys()


def test_the_runbook_has_an_entry_for_each_alert_and_each_links_to_it():
    entries = re.findall(r"^## (\w+)\n\n\S", (ROOT / "docs/runbook.md").read_text(), re.MULTILINE)
    assert entries == list(ALERTS)
    for name, rule in ALERTS.items():
        assert rule["annotations"]["runbook_url"].endswith(f"/runbook.md#{name.lower()}")
