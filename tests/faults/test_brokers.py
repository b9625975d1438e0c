import signal
from urllib.error import HTTPError

import pytest

from tests.support.ports import free_port
from tests.support.servers import mortmon
from tests.support.trial import stops_with


def test_a_broker_absent_at_the_start_and_later_paused(trial):
    port = free_port()
    worker = trial.worker(address=f"127.0.0.1:{port}")
    worker.wait_for("its port", lambda: worker.get("/healthz"))
    with pytest.raises(HTTPError, match="503"):
        worker.get("/readyz")
    assert worker.status()["catching_up"]
    assert worker.metric("mortmon_cohort_deaths", cohort="all") is None

    trial.on(port=port).send()
    trial.settle(worker)
    trial.send()
    trial.broker.process.send_signal(signal.SIGSTOP)
    try:
        worker.wait_for("word of the outage", lambda: worker.metric("mortmon_ready") == 0)
        assert worker.status()["catching_up"]
    finally:
        trial.broker.process.send_signal(signal.SIGCONT)
    trial.send()
    trial.ends_well(worker)


def test_a_broker_restarted_with_its_data(trial):
    trial.on("noida").send()
    worker = trial.worker()
    trial.settle(worker)
    trial.broker.stop()
    worker.wait_for("word of the outage", lambda: worker.metric("mortmon_ready") == 0)
    trial.on("noida", trial.broker.port).send()
    trial.ends_well(worker)


def test_a_broker_restarted_without_its_data_stops_the_worker_and_a_backup_recovers(trial):
    trial.on().send()
    worker = trial.worker()
    trial.ends_well(worker)
    trial.broker.stop()
    trial.on(port=trial.broker.port).send()
    stops_with(worker, 1, "mortality.journal has lost records")
    stops_with(trial.worker(), 2, "follows a different mortality.journal")

    folder = trial.servers.folder
    mortmon("backup", "--data", folder / "state", backup := folder / "backup")
    mortmon("restore", backup, "--data", folder / "restored")
    heir = trial.worker("restored")
    trial.broker, address = None, trial.broker.address  # its topic of alarms was lost too
    trial.settle(heir)
    trial.ends_well(heir, trial.worker("empty", address=address))
