import signal

import pytest

from tests.support.trial import stops_with


@pytest.mark.parametrize(
    "step", ["after_recording_an_alarm", "after_publishing_an_alarm", "after_the_webhook"]
)
def test_kill_9_of_the_leader(trial, step):
    trial.on().send()
    stops_with(trial.worker(fault=step), -signal.SIGKILL)
    trial.ends_well(trial.worker("heir"))
