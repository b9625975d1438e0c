"""The series that a service exports stay right as the book, the settings and the process change."""

import time
from contextlib import closing

import pytest

from monitor.alarms.changes import called_for
from monitor.alarms.stale_feeds import FeedWatch
from monitor.readers.batch import Batch, LoadMark
from monitor.runtimes.serve import Standalone
from monitor.service.entry import Entry
from monitor.service.state import State
from monitor.service.store import Store
from monitor.web.metrics import registry_for
from tests.support.builders import (
    batch_of,
    event,
    heartbeat,
    immortals,
    messy_book,
    overdue_deaths,
    policy,
    settings_with,
)

MEN = "sex=M,age_band=80-89"


class Scraped:
    def __init__(self, store, toml=""):
        self.state = State(settings_with(toml), store)
        self._registry = registry_for(Standalone(self.state))

    def send(self, *events):
        self.state.apply(Entry(batch_of(events)))

    def mark(self, done):
        self.state.apply(Entry(Batch(marks=[LoadMark(load="one", done=done)])))

    def judge(self):
        record, reading = self.state.record, self.state.read()
        stale = FeedWatch().called_for(record, reading, time.monotonic())
        self.state.apply(Entry(messages=called_for(record, reading) + stale))

    def series(self, *starts):
        names = tuple(f"mortmon_{start}" for start in starts)
        samples = [s for family in self._registry.collect() for s in family.samples]
        found = {(s.name, *s.labels.values()): s.value for s in samples}
        assert len(found) == len(samples), "two series have the same labels"
        return {key: value for key, value in found.items() if key[0].startswith(names)}

    def open_alarms(self):
        return {key[1:] for key, value in self.series("alarm_raised").items() if value}


@pytest.fixture
def store(tmp_path):
    with closing(Store(tmp_path)) as opened:
        yield opened


@pytest.fixture
def alarmed(store):
    service = Scraped(store)
    service.send(*immortals(), heartbeat("2020-12-31"))
    service.judge()
    assert service.open_alarms() == {("all", "longevity"), (MEN, "longevity")}
    return service


def test_a_repeat_and_a_restart_change_no_figure(store):
    events, service = [*messy_book(300), b"bad", heartbeat("2022-12-31")], Scraped(store)
    figures = ("cohort", "cusum", "alarm", "book", "rejected", "feed", "frontier")
    service.send(*events)
    first = service.series(*figures)
    service.send(*events)
    assert service.series(*figures) == Scraped(store).series(*figures) == first
    assert first["mortmon_rejected_records_total",] == 1


def test_half_a_load_is_never_shown(store):
    service, figures = Scraped(store), ("cohort", "cusum", "frontier")
    service.send(*immortals(), heartbeat("2020-01-01"))
    before = service.series(*figures)
    service.mark(done=False)
    service.send(heartbeat("2020-12-31"), policy("late"))
    assert service.series(*figures) == before
    assert service.series("book")["mortmon_book_records", "lives"] == 301
    service.send(*overdue_deaths())
    service.mark(done=True)
    assert service.series("cohort")["mortmon_cohort_deaths", "all"] == 36


def test_a_cohort_that_goes_keeps_only_its_open_alarm_until_that_is_withdrawn(alarmed):
    voids = (event("policy_voided", "2020-12-31", policy_id=p["policy_id"]) for p in immortals())
    alarmed.send(*voids, policy("other", sex="F"))
    left = {key[0]: value for key, value in alarmed.series("").items() if MEN in key}
    assert left == {"mortmon_alarm_raised": 1, "mortmon_alarm_acknowledged": 0}
    alarmed.judge()
    assert not [key for key in alarmed.series("") if MEN in key]


def test_an_alarm_stays_open_while_a_new_feed_pulls_the_frontier_back(alarmed):
    alarmed.send(heartbeat("2019-06-30", source="late"))
    alarmed.judge()
    assert ("mortmon_cohort_lives", MEN) not in alarmed.series("cohort")
    assert (MEN, "longevity") in alarmed.open_alarms()
    assert alarmed.series("feed_stale") == {
        ("mortmon_feed_stale", "admin"): 0,
        ("mortmon_feed_stale", "late"): 1,
    }


@pytest.mark.parametrize(
    ("toml", "name"),
    [
        ("[cohorts]\nby = ['sex']", MEN),
        ("[cohorts]\nby = ['age_band', 'sex']", "age_band=80-89,sex=M"),
        ("[[detectors]]\nname = 'other'\nrho = 0.9\nthreshold = 5", MEN),
    ],
)
def test_new_settings_neither_hide_nor_double_an_open_alarm(alarmed, store, toml, name):
    assert Scraped(store, toml).open_alarms() == {("all", "longevity"), (name, "longevity")}


def test_the_lack_of_any_death_feed_shows_as_a_stale_feed(store):
    service = Scraped(store)
    service.send(policy("p"))
    service.judge()
    assert service.series("feed_stale") == {("mortmon_feed_stale", ""): 1}
    service.send(heartbeat("2020-01-31"))
    service.judge()
    assert service.series("feed_stale") == {("mortmon_feed_stale", "admin"): 0}
