"""The outbox and its schedule, on a made-up clock."""

import random
import time
from datetime import UTC, date, datetime, timedelta
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.delivery.outbox import Outbox, delivery_record, subject_of, subscription_record
from monitor.delivery.schedule import MOST_IN_DIGEST, Schedule
from monitor.errors import InputError
from monitor.identity import stable_id
from monitor.settings.subscriptions import Filter
from tests.support.messages import alarm, capital, stale_feed

MEN, OLD_MEN, WOMEN = {"sex": "M"}, {"sex": "M", "age_band": "90+"}, {"sex": "F"}


class Run:
    """One subscription, with a courier that takes no time."""

    def __init__(self, **wanted):
        self.outbox, self.records, self.now = Outbox(), [], time.time()
        self.add(subscription_record("s", "api", Filter(**wanted).model_dump()))
        self.queue = self.outbox.queues["s"]
        self.schedule = Schedule(self.queue)
        self.tries, self.taken = [], []

    def add(self, *messages):
        self.records += messages
        for message in messages:
            self.outbox.add(message)

    def note(self, id_, step, **details):
        self.add(delivery_record("s", id_, step, at=self.now, **details))

    def restart(self):
        records, self.outbox, self.records = self.records, Outbox(), []
        self.add(*records)
        self.queue = self.outbox.queues["s"]
        self.schedule = Schedule(self.queue)

    def go(self, seconds, takes=lambda delivery: True):
        end = self.now + seconds
        while isinstance(due := self.schedule.next(self.now, ()), list) or due <= end:
            if not isinstance(due, list):
                self.now = due
            elif len(due) > 1:
                ids = [each.id for each in due]
                self.note(stable_id(ids), "gathered", messages=ids)
            else:
                self.tries.append((self.now, due[0].id))
                if takes(due[0]):
                    self.taken.append(due[0].message_ids)
                    self.note(due[0].id, "delivered")
                else:
                    self.note(due[0].id, "failed", error="down")
        self.now = end


def never(delivery):
    return False


def ids(*messages):
    return [message["id"] for message in messages]


def many_alarms(count):
    return [alarm(cohort={"scheme": str(n)}) for n in range(count)]


@pytest.mark.parametrize(
    ("wanted", "passed"),
    [
        ({}, [0, 1, 2, 3, 4, 5]),
        ({"kinds": ["capital", "stale_feed"]}, [4, 5]),
        ({"cohorts": [MEN]}, [1, 4, 5]),
        ({"cohorts": [{}, WOMEN], "kinds": ["alarm"]}, [0, 2, 3]),
        ({"cohorts": [{}], "detectors": ["mortality"], "kinds": ["alarm"]}, [3]),
    ],
)
def test_filters(wanted, passed):
    messages = [alarm(), alarm(cohort=OLD_MEN), alarm(cohort=WOMEN), alarm(detector="mortality")]
    messages += [stale_feed(), capital()]
    run = Run(**wanted)
    run.add(*messages)
    assert list(run.queue.pending) == [messages[n]["id"] for n in passed]


def test_five_tries_in_the_first_minute_and_then_ever_less_often_whatever_the_restarts():
    steady, restarted = Run(), Run()
    for run in (steady, restarted):
        run.now = 2e9
        run.add(alarm())
    steady.go(7 * 86_400, never)
    for seconds in (3, 37, 860, 7 * 86_400 - 900):
        restarted.go(seconds, never)
        restarted.restart()
    assert restarted.tries == steady.tries
    times = [at - steady.tries[0][0] for at, _ in steady.tries]
    waits = [later - earlier for earlier, later in pairwise(times)]
    assert sum(at <= 60 for at in times) == 5
    assert waits == sorted(waits) and waits[-1] == pytest.approx(6 * 3600)


def test_retry_after_holds_back_everything_until_someone_resends():
    run = Run()
    run.add(first := alarm())
    run.note(first["id"], "failed", error="busy", not_before=run.now + 500)
    run.add(capital())
    run.restart()
    run.go(499)
    assert run.tries == []
    run.note(first["id"], "resend")
    run.go(0)
    assert run.taken == [ids(first), ids(capital())]


def test_a_message_that_is_never_taken_holds_up_only_its_own_subject():
    run, bad, end, other = Run(), alarm(), alarm("withdrawn"), alarm(cohort=MEN)
    run.add(bad, end, other, capital())
    run.go(3600, lambda delivery: delivery.id != bad["id"])
    assert run.taken == [ids(other), ids(capital())]
    run.note(bad["id"], "discarded")
    run.go(0)
    assert run.taken[2:] == [ids(end)]


def test_a_new_message_does_not_sit_out_an_old_one_s_long_wait():
    run = Run()
    run.add(alarm())
    run.go(3 * 86_400, never)
    run.add(alarm("withdrawn"))
    run.go(60)
    assert run.taken == [ids(alarm()), ids(alarm("withdrawn"))]


def test_a_digest_keeps_its_id_and_content_while_more_arrives():
    run, alarms = Run(), many_alarms(MOST_IN_DIGEST + 6)
    run.add(*alarms[:-1])
    run.go(30, never)
    digests = {id_ for _, id_ in run.tries}
    run.add(alarms[-1])
    run.restart()
    run.go(60)
    assert sorted(map(len, run.taken)) == [1, 5, MOST_IN_DIGEST]
    assert {id_ for _, id_ in run.tries} == digests | {alarms[-1]["id"]}


def test_the_latest_capital_result_goes_alone():
    run, results = Run(), [capital(f"2020-0{month}-28") for month in range(1, 6)]
    run.add(*results)
    run.go(0)
    assert run.taken == [ids(*results[:-1]), ids(results[-1])]


def test_ten_years_loaded_month_by_month_go_in_digests_and_hold_up_no_live_alarm():
    run, sent = Run(), []
    for month in range(120):
        day = str(date(2010, 1, 31) + timedelta(30 * month))
        sent += [alarm(cohort={"scheme": str(month)}, as_of=day), capital(day)]
        run.add(*sent[-2:])
        run.go(1)
    assert len(run.taken) <= 30
    run.add(live := alarm(as_of=str(datetime.now(UTC).date())))
    run.go(0)
    assert sorted(id_ for taken in run.taken for id_ in taken) == sorted(ids(*sent, live))


@given(
    st.lists(
        st.tuples(st.lists(st.integers(0, 5), max_size=6), st.integers(0, 90), st.booleans()),
        max_size=12,
    ),
    st.integers(0, 1000),
)
def test_everything_arrives_once_and_each_subject_in_order(steps, seed):
    run, sent, rng = Run(), [], random.Random(seed)
    for subjects, seconds, crash in steps:
        for subject in subjects:
            sent.append(alarm(cohort={"scheme": str(subject)}, episode=len(sent)))
            run.add(sent[-1])
        run.go(seconds, lambda delivery: rng.random() < 0.4)
        if crash:
            run.restart()
    run.go(86_400)
    by_id = {message["id"]: message for message in sent}
    arrived = [by_id[id_] for taken in run.taken for id_ in taken]
    assert sorted(arrived, key=subject_of) == sorted(sent, key=subject_of)
    assert not run.queue.pending


def test_what_an_old_leader_still_writes_changes_nothing():
    run, alarms = Run(), many_alarms(5)
    run.add(*alarms)
    run.note("first", "gathered", messages=ids(*alarms[:4]))
    run.note("second", "gathered", messages=ids(*alarms))
    run.note(alarms[0]["id"], "delivered")
    run.add(delivery_record("gone", "first", "delivered"))
    assert list(run.queue.pending) == ["first", alarms[4]["id"]]


def test_a_late_decision_neither_revives_nor_ends_an_alert():
    run = Run()
    run.add(alarm(), alarm("withdrawn"), alarm("acknowledged"))
    assert not run.queue.standing
    run.add(second := alarm(episode=2), alarm("restarted"))
    assert list(run.queue.standing.values()) == [second]


def test_a_subscription_that_is_made_again_does_not_get_the_past():
    run = Run()
    run.add(alarm(), subscription_record("s", "api", None), capital())
    run.add(subscription_record("s", "api", Filter().model_dump()), stale_feed())
    assert list(run.outbox.queues["s"].pending) == ids(stale_feed())


def test_a_newer_format_is_refused():
    with pytest.raises(InputError, match="newer mortmon"):
        Outbox().add(subscription_record("s", "api", None) | {"format": 2})
