import shutil
import signal

import pytest

from tests.support.trial import share_the_input, stops_with


def leader_first(*workers):
    workers[0].wait_for("one leader", lambda: sum(w.metric("mortmon_leader") for w in workers) == 1)
    return sorted(workers, key=lambda worker: -worker.metric("mortmon_leader"))


def test_workers_join_and_leave_mid_stream(trial):
    first = trial.on().worker("first").ready()
    second = trial.worker("second")
    trial.send()
    share_the_input(first, second.ready())
    second.post(trial.next_part())
    trial.settle(first, second)
    leader, other = leader_first(first, second)
    third = trial.worker("third")
    leader.kill()
    trial.send()
    share_the_input(other, third.ready())
    trial.ends_well(other, third)


def test_a_paused_leader_wakes_after_losing_its_partitions(trial):
    both = trial.on().worker("first"), trial.worker("second")
    share_the_input(*(worker.ready() for worker in both))
    leader, other = leader_first(*both)
    trial.send()
    leader.process.send_signal(signal.SIGSTOP)
    try:
        share_the_input(other)
        trial.send()
        trial.ends_well(other)
    finally:
        leader.process.send_signal(signal.SIGCONT)
    trial.send()
    trial.ends_well(leader, other)
    share_the_input(leader, other)


def test_sigterm_mid_stream_and_then_a_deleted_state_folder(trial):
    worker = trial.on().worker().ready()
    trial.send()
    trial.ends_well(worker)
    trial.send()
    worker.process.terminate()
    stops_with(worker, 0, "stopping")
    assert "Traceback" not in worker.log.read_text()
    shutil.rmtree(trial.servers.folder / "state")
    trial.ends_well(trial.worker())


@pytest.mark.parametrize("place", ["in_the_agent", "in_the_book"])
def test_a_handler_that_throws(trial, place):
    trial.on().send()
    stops_with(trial.worker(fault=place), 1, "a fault put in by a test")
    trial.ends_well(trial.worker())
