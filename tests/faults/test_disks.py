import resource
from urllib.error import HTTPError

import pytest

from tests.support.servers import mortmon
from tests.support.trial import stops_with


def limit_files(service, size):
    """To the process, a write past this size fails as on a full disk."""
    resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))


def test_a_full_disk_under_a_worker(trial):
    worker = trial.on().worker().ready()
    limit_files(worker, 50_000)
    trial.send()
    stops_with(worker, 1, "error: cannot use")
    trial.ends_well(trial.worker())


def test_a_full_disk_under_serve(trial):
    service = trial.servers.serve(trial.config)
    service.post(trial.next_part())
    before, more = trial.replayed(), trial.next_part()
    trial.ends_well(service, expected=before)
    limit_files(service, 50_000)
    with pytest.raises(HTTPError, match="503"):
        service.post(more)
    assert service.status() == before
    limit_files(service, resource.RLIM_INFINITY)
    service.post(more)
    trial.ends_well(service)


def test_two_processes_on_one_folder_and_then_a_corrupt_state_file(trial):
    worker = trial.on().worker().ready()
    trial.send()
    folder = trial.servers.folder / "state"
    options = ["--config", trial.config, "--port", 0, "--broker", trial.broker.address]
    assert "in use by another" in mortmon("worker", *options, "--data", folder, code=2).stderr
    trial.ends_well(worker)
    worker.stop()

    file = folder / "state.sqlite"
    # One man becomes a woman, which SQLite itself cannot notice.
    file.write_bytes(file.read_bytes().replace(b"\tM\t", b"\tF\t", 1))
    refusal = mortmon("worker", *options, "--data", folder, code=1).stderr
    assert "state.sqlite is damaged" in refusal and "empty folder" in refusal
    trial.ends_well(trial.worker("empty"))
