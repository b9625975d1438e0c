import pytest

from monitor import dates
from monitor.alarms.changes import called_for, decided
from monitor.alarms.record import Record
from monitor.alarms.stale_feeds import FeedWatch
from monitor.errors import InputError
from monitor.runtimes.replay import replay
from tests.support.builders import (
    batches_of,
    death,
    event,
    heartbeat,
    immortals,
    overdue_deaths,
    policy,
    settings_with,
)

ONE_COHORT = "[cohorts]\nby = []"
ALARMING = [*immortals(), heartbeat("2020-12-31")]


def read(record, events, toml=ONE_COHORT, **replaced):
    return replay(
        settings_with(toml, **replaced), batches_of(events), restarts=record.restarts
    ).reading


def decide(record, events, action, level=None):
    alarm_id = record.last({}, "longevity")["alarm_id"]
    message = decided(record, read(record, events), alarm_id, action, "Ann", "seen", level)
    record.add(message)
    return message


def judge(record, events, toml=ONE_COHORT, **replaced):
    messages = called_for(record, read(record, events, toml, **replaced))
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
    assert record.last({}, "longevity")["state"] == "raised"


def test_removing_the_detector_withdraws_its_alarm(record):
    (withdrawn,) = judge(record, ALARMING, detectors=[])
    assert withdrawn["state"] == "withdrawn" and "settings" in withdrawn["reason"]


def test_policies_alone_raise_nothing():
    assert judge(Record(), immortals()) == []


def test_an_acknowledged_alarm_stays_open_and_can_still_be_withdrawn(record):
    message = decide(record, ALARMING, "acknowledge")
    assert (message["state"], message["by"], message["note"]) == ("acknowledged", "Ann", "seen")
    assert judge(record, ALARMING) == []
    with pytest.raises(InputError, match="acknowledged already"):
        decide(record, ALARMING, "acknowledge")
    assert [m["state"] for m in judge(record, ALARMING + overdue_deaths())] == ["withdrawn"]


def test_a_restart_begins_from_nothing_and_can_alarm_again(record):
    before = read(record, ALARMING)
    decide(record, ALARMING, "restart")
    assert called_for(record, before) == [], "a reading from before the restart must not re-raise"
    assert read(record, ALARMING).cohorts[0].signals["longevity"].value == 0
    later = [*ALARMING, heartbeat("2021-12-31")]
    (again,) = judge(record, later)
    whole = read(record, later).cohorts[0]
    assert (again["episode"], again["change_date"]) == (2, "2021-01-01")
    assert again["value"] == pytest.approx(0.15 * (whole.expected - before.cohorts[0].expected))


def test_a_rebase_watches_from_the_new_level_and_leaves_the_posterior_alone(record):
    later = [*ALARMING, heartbeat("2021-12-31")]
    untouched, then = read(record, later).cohorts[0], read(record, ALARMING).cohorts[0]
    assert decide(record, ALARMING, "rebase", 0.1)["new_level"] == 0.1
    whole = read(record, later).cohorts[0]
    assert whole.signals["longevity"].value == pytest.approx(
        0.015 * (whole.expected - then.expected)
    )
    assert whole.posterior == untouched.posterior and judge(record, later) == []


def test_of_two_decisions_made_at_once_the_first_stands(record):
    alarm_id, reading = record.last({}, "longevity")["alarm_id"], read(record, ALARMING)
    for message in [
        decided(record, reading, alarm_id, a, None, None, None)
        for a in ("restart", "acknowledge", "rebase")
    ]:
        record.add(message)
    assert record.last({}, "longevity")["state"] == "restarted"
    assert [restart.level for restart in record.restarts[frozenset()]] == [None]


def test_a_day_that_is_not_over_raises_no_longevity_alarm(record, monkeypatch):
    day = record.last({}, "longevity")["date"]
    events = [*immortals(), death("nobody", day)]
    monkeypatch.setattr(dates, "today", lambda: dates.to_day(dates.parse_date(day)))
    assert judge(Record(), events) == []
    assert len(judge(Record(), [*events, heartbeat(day)])) == 1


def test_a_half_loaded_or_stalled_book_gives_word_of_a_stale_feed_once():
    record, watch = Record(), FeedWatch()

    def said(events, now, toml='feeds = ["b"]\n'):
        reading = read(record, events, toml + ONE_COHORT)
        messages = watch.called_for(record, reading, now) + called_for(record, reading)
        for message in messages:
            record.add(message)
        return [(m["kind"], m.get("source"), m["state"]) for m in messages]

    assert said(immortals(), 0, "") == [("stale_feed", None, "stale")]
    assert said(ALARMING, 1) == [("stale_feed", None, "resumed"), ("stale_feed", "b", "stale")]
    assert said(ALARMING, 2) == []
    both = [policy("p"), heartbeat("2020-12-31"), heartbeat("2020-12-31", "b")]
    assert said(both, 3) == [("stale_feed", "b", "resumed")]
    assert said(both, 3700) == [("stale_feed", "admin", "stale"), ("stale_feed", "b", "stale")]
    watch = FeedWatch()
    assert said(both, 0) == [], "a restart must not take silence for a return"


def test_an_alarm_gives_the_threshold_of_its_own_date_though_the_cohort_has_grown():
    toml = ONE_COHORT + '\n[[detectors]]\nname = "longevity"\nrho = 0.85\nfalse_alarm_years = 20'
    (then,) = judge(Record(), ALARMING, toml)
    joiners = [policy(f"j{n}", start_date="2020-12-30") for n in range(3000)]
    (now,) = judge(Record(), [*ALARMING, *joiners], toml)
    on_its_date = read(Record(), [*immortals(), heartbeat(then["date"])], toml).cohorts[0]
    grown = read(Record(), [*ALARMING, *joiners], toml).cohorts[0]
    assert now["date"] == then["date"]
    assert now["threshold"] == on_its_date.signals["longevity"].threshold
    assert grown.signals["longevity"].threshold > now["threshold"] + 0.5
