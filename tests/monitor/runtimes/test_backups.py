import json

import pytest

from tests.support.builders import heartbeat, immortals, messy_book, write_settings
from tests.support.servers import Servers, mortmon

SETTINGS = "[cohorts]\nby = []"


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("original")
    with Servers(folder) as servers:
        service = servers.serve(write_settings(folder, SETTINGS))
        service.post([*messy_book(500), *immortals(), b"bad", heartbeat("2021-12-31")])
        alarm = service.await_message(state="raised")
        service.await_message(trigger="alarm")
        service.get(f"/v1/alarms/{alarm['alarm_id']}/acknowledge", b'{"by": "Risk"}')
        service.get("/v1/erasures", b'{"life_id": "p7"}')
        service.command("backup", folder / "backup")
        yield service, folder


def trail(service, kinds=("alarm", "rejected", "erasure")):
    return [m | {"sequence": 0} for kind in kinds for m in service.messages(f"kind={kind}")]


def test_a_backup_moves_a_running_service_to_kafka(original, servers, tmp_path):
    service, folder = original
    assert (folder / "backup").stat().st_mode & 0o077 == 0
    broker = servers.broker()
    worker = servers.worker(folder / "monitor.toml", broker.address).ready()

    whole = (folder / "backup").read_bytes()
    (tmp_path / "short").write_bytes(whole[:-40])
    assert "cut short" in worker.command("restore", tmp_path / "short", code=2).stderr
    assert worker.status()["book"]["lives"] == 0

    assert "Restored" in worker.command("restore", folder / "backup").stdout
    worker.post([e for e in messy_book(500) if "'p7'" in str(e)])  # it stays erased
    assert worker.whole_status() == service.status()
    assert trail(worker) == trail(service)
    result = service.messages("kind=capital")[0]
    assert json.loads(worker.get(f"/v1/capital/{result['id']}/rerun"))["same"]
    assert broker.consume("alarms") == []


def test_an_export_replays_to_the_same_status(original, tmp_path):
    service, folder = original
    service.command("export", events := tmp_path / "facts.jsonl.gz")
    done = mortmon("replay", "--config", folder / "monitor.toml", "--json", events)
    replayed, served = json.loads(done.stdout), service.status()
    for name in ("as_of", "feeds", "book", "cohorts", "capital"):
        assert replayed[name] == served[name]


def test_an_erasure_can_be_repeated_but_an_unknown_life_is_refused(original):
    service, _ = original
    assert "Erased 0 facts" in service.command("erase", "p7").stdout
    assert "nothing is on record" in service.command("erase", "P7", code=2).stderr
    assert len(service.messages("kind=erasure")) == 1


def test_a_failed_backup_leaves_the_last_one(original, tmp_path):
    _, folder = original
    (last := tmp_path / "backup").write_text("last night's")
    assert "in use" in mortmon("backup", last, "--data", folder / "state", code=2).stderr
    assert [file.read_text() for file in tmp_path.iterdir()] == ["last night's"]


def test_changed_settings_rebuild_from_the_facts_and_keep_the_audit_trail(original, servers):
    service, folder = original
    config = write_settings(servers.folder, SETTINGS)
    restore = ["restore", folder / "backup", "--data", servers.folder / "state"]
    mortmon(*restore)
    assert "has a state already" in mortmon(*restore, code=2).stderr
    lighter = config.read_text().replace("[basis]", "[basis]\nmultiplier = 0.5")
    config.write_text(lighter)
    copy = servers.serve(config)
    assert "present settings" in copy.await_message(state="withdrawn")["reason"]
    before = trail(service, ["alarm"])
    assert trail(copy, ["alarm"])[: len(before)] == before
    was, now = (each.status()["cohorts"][0]["expected"] for each in (service, copy))
    assert now == pytest.approx(was / 2, rel=1e-12)

    # The two have now ended the alarm differently, and neither end may be silently passed over.
    service.get(f"/v1/alarms/{before[0]['alarm_id']}/restart", b"")
    service.command("backup", later := servers.folder / "later")
    assert "restarted in the backup and withdrawn" in copy.command("restore", later, code=2).stderr
