import pytest

from monitor.alarms.loads import Loads
from monitor.readers.batch import LoadMark

OPEN, DONE = (LoadMark(load="a", done=done) for done in (False, True))


@pytest.fixture
def loads():
    return Loads(trickle_per_second=50, now=-100)


def test_a_restart_waits_for_a_load_to_resume(loads):
    assert loads.under_way(-96) and not loads.under_way(-95)


def test_an_unannounced_load_ends_after_five_quiet_seconds(loads):
    for second in range(0, 30, 3):
        loads.hear(1000, [], second)
        assert loads.under_way(second + 2.9)
    assert loads.under_way(31.9) and not loads.under_way(32)


def test_a_load_that_starts_small_is_not_judged_on_its_first_events(loads):
    loads.hear(3, [], 0)
    assert loads.under_way(1)


def test_ingest_ends_its_own_load_at_once_and_may_pause(loads):
    loads.hear(1000, [OPEN], 0)
    assert loads.under_way(30)
    loads.hear(0, [DONE], 30)
    assert not loads.under_way(30)
    loads.hear(1000, [OPEN], 31)
    assert not loads.under_way(31), "a part that the end overtook must not reopen the load"


def test_an_abandoned_load_does_not_silence_alarms_for_ever(loads):
    loads.hear(1000, [OPEN], 0)
    assert not loads.under_way(60)


@pytest.mark.parametrize("tenths_apart", [1, 10, 49, 50, 51, 60, 70, 100])
def test_a_steady_trickle_is_judged_at_least_every_twelve_seconds(loads, tenths_apart):
    open_at = []
    for tenth in range(600):
        if tenth % tenths_apart == 0:
            loads.hear(2, [], tenth / 10)
        open_at.append(not loads.under_way(tenth / 10))
    assert all(sum(open_at[first : first + 120]) >= 10 for first in range(480))
