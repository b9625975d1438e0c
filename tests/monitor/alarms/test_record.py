import pytest

from monitor.alarms.record import Record
from tests.support.builders import (
    event,
    heartbeat,
    immortals,
    overdue_deaths,
    reading_of,
    settings_with,
)

ONE_COHORT = "[cohorts]\nby = []"
ALARMING = [*immortals(), heartbeat("2020-12-31")]


def judge(record, events, toml=ONE_COHORT, **replaced):
    messages = record.changes(reading_of(events, settings=settings_with(toml, **replaced)))
    for message in messages:
        record.add(message)
    return messages


@pytest.fixture
def record():
    made = Record()
    judge(made, ALARMING)
    return made


def test_an_alarm_is_raised_once_and_outlives_a_change_of_date(record):
    (raised,) = record.alarms.values()
    assert (raised["state"], raised["cohort"], raised["detector"]) == ("raised", {}, "longevity")
    (earlier,) = judge(Record(), [*ALARMING, *immortals(600)])
    assert earlier["date"] < raised["date"]
    assert (earlier["id"], earlier["alarm_id"]) == (raised["id"], raised["alarm_id"])
    assert judge(record, [*ALARMING, *immortals(600)]) == []


def test_a_correction_withdraws_it_and_a_relapse_is_a_new_alarm(record):
    (raised,) = record.alarms.values()
    corrected = ALARMING + overdue_deaths()
    (withdrawn,) = judge(record, corrected)
    assert (withdrawn["state"], withdrawn["alarm_id"]) == ("withdrawn", raised["alarm_id"])
    assert withdrawn["id"] != raised["id"] and "corrected" in withdrawn["reason"]
    reversals = [event("death_reversed", "2021-01-01", life_id=f"p{n}") for n in range(36)]
    (again,) = judge(record, corrected + reversals)
    assert again["state"] == "raised" and again["alarm_id"] != raised["alarm_id"]


def test_a_lagging_feed_withdraws_nothing(record):
    assert judge(record, [*ALARMING, heartbeat("2020-02-01", "new feed")]) == []
    assert record.is_raised({}, "longevity")


def test_removing_the_detector_withdraws_its_alarm(record):
    (withdrawn,) = judge(record, ALARMING, detectors=[])
    assert withdrawn["state"] == "withdrawn" and "settings" in withdrawn["reason"]


def test_policies_alone_raise_nothing():
    assert judge(Record(), immortals()) == []
