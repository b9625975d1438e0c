"""Every later release must open these samples. Never write one again to make a test pass."""

import base64
import gzip
import json
import sqlite3
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import pytest

from monitor.alarms.record import Record
from monitor.delivery.outbox import KINDS, Outbox
from monitor.errors import Damaged, InputError
from monitor.results.status import status
from monitor.runtimes.replay import replay
from monitor.service import backup, codec, schema
from monitor.service.entry import Entry
from monitor.service.recalculation import rerun
from monitor.service.state import ANNOUNCEMENTS, State
from monitor.service.store import Store
from monitor.settings import load_settings
from monitor.studies.model_file import load_model
from tests.support.builders import assert_matches, batch_of, batches_of, policy
from tests.support.trial import stops_with

HERE = Path(__file__).parent
SAMPLES = sorted(folder for folder in HERE.glob("[0-9]*") if folder.is_dir())
each_sample = pytest.mark.parametrize("sample", SAMPLES, ids=lambda sample: sample.name)


def unzipped(sample, name):
    return gzip.decompress((sample / f"{name}.gz").read_bytes())


def journal_of(sample):
    pairs = json.loads(unzipped(sample, "journal.json"))
    decoded = ([part and base64.b64decode(part) for part in pair] for pair in pairs)
    return [SimpleNamespace(key=key, value=value) for key, value in decoded]


def folder_from(sample, folder):
    folder.mkdir()
    (folder / "state.sqlite").write_bytes(unzipped(sample, "state.sqlite"))
    return folder


def trail_of(messages):
    return [message | {"sequence": 0} for message in messages]


def expected_of(sample):
    """The status that its events give today, and its audit trail."""
    trail = trail_of(json.loads((sample / "messages.json").read_text()))
    events = batches_of(unzipped(sample, "events.jsonl").splitlines())
    settings = load_settings(sample / "monitor.toml")
    return status(replay(settings, events, restarts=Record(trail).restarts).reading), trail


def assert_whole(state, sample):
    expected, trail = expected_of(sample)
    assert status(state.read()) == expected
    assert expected["book"]["lives"] == 152 and expected["events"]["rejected"] == 1
    assert trail_of(state.store.messages(ANNOUNCEMENTS))[: len(trail)] == trail
    result = state.store.messages(["capital"])[0]
    again = rerun(state.store, state.settings, result["id"])["capital"]
    figures = ("best_estimate", "standard", "experience_adjusted", "annual_amount")
    assert_matches(again, {name: result[name] for name in figures}, 1e-6)


def test_there_is_a_sample_of_todays_format():
    assert SAMPLES[-1].name == str(schema.FORMAT) == str(codec.FORMAT)


@each_sample
def test_a_state_folder_opens(sample, tmp_path):
    folder_from(sample, tmp_path / "state")
    for _ in ("as it was written", "as it was left"):
        with closing(Store(tmp_path / "state")) as store:
            assert_whole(State(load_settings(sample / "monitor.toml"), store), sample)


def test_converting_a_state_does_not_hide_its_damage(tmp_path):
    folder = folder_from(HERE / "2", tmp_path / "state")
    with closing(sqlite3.connect(folder / "state.sqlite")) as db, db:
        db.execute("UPDATE facts SET line = CAST(replace(line, 'M', 'F') AS BLOB)")
    with closing(Store(folder)) as store, pytest.raises(Damaged, match="checksums"):
        State(load_settings(HERE / "2" / "monitor.toml"), store)


@each_sample
def test_a_worker_goes_on_with_its_folder_and_journal_or_with_the_journal_alone(sample, servers):
    broker = servers.broker()
    broker.copy_journal(journal_of(sample))
    folder_from(sample, servers.folder / "old")
    workers = [servers.worker(sample / "monitor.toml", broker.address, d) for d in ("old", "new")]
    expected, trail = expected_of(sample)
    for worker in workers:
        assert worker.whole_status() == expected
        assert trail_of(worker.messages())[: len(trail)] == trail
    assert broker.consume("alarms") == []


@pytest.mark.parametrize("file", sorted(HERE.glob("*/backup")), ids=lambda file: file.parent.name)
def test_a_backup_restores_with_its_erasure_and_its_deliveries(file, tmp_path):
    with closing(Store(tmp_path)) as store, file.open("rb") as records:
        state = State(load_settings(file.parent / "monitor.toml"), store)
        for record in backup.records_in(records, "backup"):
            state.apply(codec.decode(record))
        state.apply(Entry(batch_of([policy("erased")])))
        assert_whole(state, file.parent)
        outbox = Outbox()
        for message in store.messages(KINDS):
            outbox.add(message)
        assert outbox.queues["hook"].finished and not outbox.queues["hook"].pending


def test_a_fitted_model_opens():
    model = load_model(HERE / "1.model")
    stored = json.loads((HERE / "1.model.json").read_text())
    assert model.causes == stored["causes"]
    assert_matches(model.parameters.weights(2020).mean(axis=0).tolist(), stored["weights"])
    assert_matches(model.parameters.q(2020).mean(axis=0).tolist(), stored["q"])


def test_a_newer_journal_or_backup_is_refused(servers, tmp_path):
    newer = SimpleNamespace(key=b"k", value=b"mortmon 99\nanything")
    broker = servers.broker()
    broker.copy_journal([*journal_of(SAMPLES[-1]), newer])
    worker = servers.worker(SAMPLES[-1] / "monitor.toml", broker.address)
    stops_with(worker, 2, "format 99, from a newer mortmon")
    (tmp_path / "backup").write_bytes(b"mortmon backup 99\nanything")
    with (tmp_path / "backup").open("rb") as file, pytest.raises(InputError, match="newer"):
        next(backup.records_in(file, "backup"))
