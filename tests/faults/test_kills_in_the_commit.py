import signal

import pytest

from tests.support.trial import stops_with


@pytest.mark.parametrize(
    "step",
    [
        "before_the_journal",
        "between_journal_and_store",
        "inside_the_transaction",
        "between_store_and_book",
    ],
)
def test_kill_9_of_a_worker(trial, step):
    trial.on().send()
    stops_with(trial.worker(fault=step), -signal.SIGKILL)
    trial.send()
    trial.ends_well(trial.worker())
