import json
import os

import pytest

from tests.support.builders import death, heartbeat, policy, status_of, write_events, write_settings
from tests.support.servers import mortmon

HEADER = "Policy No,DOB,Gender,Start Date,Date of Death,Amount\n"


def extract(lives, died=(), raised=()):
    rows = (
        f"p{n},15/06/1940,M,01/01/2020,{'20/01/2021' * (n in died)},{200 if n in raised else 100}\n"
        for n in lives
    )
    return HEADER + "".join(rows)


def taken(service, name, state):
    def found():
        messages = service.messages("kind=file")
        return next((m for m in messages if (m["name"], m["state"]) == (name, state)), None)

    return service.wait_for(f"{name} to be {state}", found, 60)


@pytest.mark.parametrize("command", ["serve", "worker"])
def test_successive_extracts_become_their_changes(servers, tmp_path, command):
    config, drop = write_settings(tmp_path), tmp_path / "drop"
    drop.mkdir()
    if command == "serve":
        service = servers.serve(config, watch=drop)
    else:
        service = servers.worker(config, servers.broker().address, watch=drop).ready()

    (drop / "book-2021-01-31.csv").write_text(extract(range(3000), died=[1, 2]))
    (drop / "book-2021-09-30.csv.part").write_text(extract(range(5)))
    assert taken(service, "book-2021-01-31.csv", "loaded")["changes"]["new"] == 3000
    sent = service.metric("mortmon_events_total", type="policy")

    # p0 vanishes, p1 was not dead, p2 is dead and gone, p3 dies, p4 gets a rise, p5's row is bad.
    march = extract([1, *range(3, 3001)], died=[3], raised=[4]).replace("p5,15/06", "p5,35/06")
    (drop / "book-2021-03-31.csv").write_text(march[: len(march) // 3].rpartition("\n")[0] + "\n")
    assert "census.most_vanished" in taken(service, "book-2021-03-31.csv", "held")["reason"]
    assert service.status()["notices"][0]["code"] == "held_file"
    assert (service.metric("mortmon_held_files"), service.status()["as_of"]) == (1, "2021-01-31")

    (drop / "book-2021-03-31.csv").write_text(march)
    changes = taken(service, "book-2021-03-31.csv", "loaded")["changes"]
    assert changes == {"new": 1, "changed": 1, "died": 1, "reversed": 1, "vanished": 1}
    assert service.metric("mortmon_events_total", type="policy") - sent == 5

    (drop / "book-2021-02-28.csv").write_text(extract(range(3000), raised=range(3000)))
    taken(service, "book-2021-02-28.csv", "skipped")

    truth = [policy(f"p{n}", annual_amount=200 if n == 4 else 100) for n in range(3001)]
    truth[0]["end_date"] = "2021-03-31"
    truth += [death("p2", "2021-01-20"), death("p3", "2021-01-20"), heartbeat("2021-03-31")]
    status = service.settled_status()
    assert (status["cohorts"], status["capital"]) == tuple(
        status_of(truth)[k] for k in ("cohorts", "capital")
    )
    assert (status["quality"]["vanished_policies"], status["events"]["rejected"]) == (1, 1)
    assert service.metric("mortmon_held_files") == 0
    service.wait_for(
        "the same count in the metrics",
        lambda: service.metric("mortmon_quality_findings", kind="vanished_policies"),
    )


def test_a_restart_takes_nothing_twice_and_rejects_can_be_sent_again(servers, tmp_path):
    config, drop = write_settings(tmp_path), tmp_path / "drop"
    drop.mkdir()
    for name, text, moment in [
        ("old.csv", extract(range(30)), 1.62e9),
        (
            "new.csv",
            extract(range(31), died=[7]).replace("p30,15/06/1940,M", "p30,15/06/1940,=X"),
            1.63e9,
        ),
    ]:
        (drop / name).write_text(text)
        os.utime(drop / name, (moment, moment))
    service = servers.serve(config, watch=drop)
    taken(service, "new.csv", "loaded")
    before = service.status()
    assert (before["book"]["lives"], before["book"]["deaths"]) == (30, 1)
    service.kill()

    (drop / "old.csv").touch()
    write_events(drop / "events.jsonl", [policy("sent as an event")])
    service = servers.serve(config, watch=drop)
    taken(service, "events.jsonl", "loaded")
    mortmon("rejects", "--from", service.url, tmp_path / "fix.csv")
    listed = (tmp_path / "fix.csv").read_text(encoding="utf-8-sig")
    assert "new.csv line 32" in listed and '"\'=X"' in listed
    (drop / "fix.csv").write_text(listed.replace("'=X", "M"))
    taken(service, "fix.csv", "loaded")
    assert service.status()["book"] == before["book"] | {"lives": 32, "policies": 32}
    assert len(service.messages("kind=file")) == 4


def test_a_worker_reads_debezium_envelopes_and_tombstones(servers, tmp_path):
    broker = servers.broker()
    row = {"policy_no": "p", "dob": -10792, "sex": "M", "start_date": 18262, "dod": 18647}
    envelope = {"payload": {"op": "c", "after": row, "source": {"ts_ms": 1_614_556_800_000}}}
    broker.produce([envelope, b""], "policies")
    status = servers.worker(write_settings(tmp_path), broker.address).ready().settled_status()
    assert status == status_of([policy("p"), death("p", "2021-01-20", recorded="2021-03-01")])


def test_replay_of_two_extracts_in_either_order_takes_the_later_one(tmp_path):
    paths = [tmp_path / "a.csv", tmp_path / "b.csv"]
    for path, died, moment in zip(paths, ([1, 2], [2]), (1.62e9, 1.63e9), strict=True):
        path.write_text(extract(range(5), died))
        os.utime(path, (moment, moment))
    for order in (paths, paths[::-1]):
        done = mortmon("replay", "--config", write_settings(tmp_path), "--json", *order)
        assert json.loads(done.stdout)["cohorts"][0]["deaths"] == 1
