"""Couriers at work on a real store and real receivers."""

import asyncio

import pytest

from monitor.delivery import alerts, courier, follower, schedule
from monitor.delivery.outbox import delivery_record, subscription_record
from monitor.delivery.wording import trial_message
from monitor.errors import ServiceError
from monitor.settings.subscriptions import Subscription
from tests.support.builders import settings_with
from tests.support.messages import alarm, capital, running_office, stale_feed, until
from tests.support.receivers import Alertmanager, Receiver


@pytest.fixture
def receiver():
    with Receiver() as started:
        yield started


def hooks(receiver, *names):
    listed = [{"name": name, "type": "webhook", "url": f"{receiver.url}/{name}"} for name in names]
    return settings_with(subscriptions=listed)


def test_a_receiver_that_hangs_delays_no_other(receiver, tmp_path):
    receiver.answers["/hangs"] = None
    messages = [alarm(), alarm("withdrawn"), stale_feed(), capital()]

    async def scene():
        async with running_office(hooks(receiver, "hangs", "well"), tmp_path) as (office, _):
            await office.follower.store(messages)
            await until(lambda: not office.queues["well"].pending and receiver.posts("/hangs"))
            assert office.queues["hangs"].failures_seen == 0, "its first try is still hanging"

    asyncio.run(scene())
    assert receiver.taken("/well") == messages


def test_what_is_stored_for_a_delivery_is_bounded(receiver, tmp_path, monkeypatch):
    monkeypatch.setattr(schedule, "_FIRST_WAITS", (0.0,) * 12 + (60.0,))
    monkeypatch.setattr(courier, "FAILURES_STORED", 3)
    receiver.answers["/s"] = 500, {}

    async def scene():
        async with running_office(hooks(receiver, "s"), tmp_path) as (office, service):
            await office.follower.store([alarm()])
            await until(lambda: office.queues["s"].failures_seen == 13)
            with service.state.store.snapshot() as reader:
                assert len(reader.messages(["delivery"])) == 3

    asyncio.run(scene())
    assert {post.headers["webhook-id"] for post in receiver.posts()} == {alarm()["id"]}


def test_a_full_disk_does_not_repeat_a_message(receiver, tmp_path, monkeypatch):
    monkeypatch.setattr(follower, "_RETRY_SECONDS", 0.02)

    async def scene():
        async with running_office(hooks(receiver, "s"), tmp_path) as (office, service):
            append, refusals = service.append, list(range(5))

            async def full(entry):
                if entry.messages[0]["kind"] == "delivery" and refusals:
                    raise ServiceError(f"the disk is full {refusals.pop()}")
                await append(entry)

            service.append = full
            await office.follower.store([alarm()])
            await until(lambda: not office.queues["s"].pending)
            assert not refusals

    asyncio.run(scene())
    assert len(receiver.posts()) == 1


def test_new_settings_redirect_what_is_owed_and_bind_what_the_api_made(receiver, tmp_path):
    receiver.answers["/s"] = receiver.answers["/gone"] = 429, {"Retry-After": "3600"}
    made = Subscription(name="made", type="webhook", url=f"{receiver.url}/made").model_dump()
    moved = {"name": "s", "type": "webhook", "url": f"{receiver.url}/moved"}

    async def scene():
        async with running_office(hooks(receiver, "s", "gone"), tmp_path) as (office, _):
            await office.follower.store([subscription_record("made", "api", made), alarm()])
            await until(lambda: all(queue.last_error for queue in office.queues.values()))
            assert "not in delivery.allowed_hosts" in office.queues["made"].last_error
        async with running_office(settings_with(subscriptions=[moved]), tmp_path) as (office, _):
            assert list(office.queues) == ["s", "made"]
            await until(lambda: receiver.taken("/moved"))

    asyncio.run(scene())
    assert receiver.posts("/made") == []


def test_alertmanager_s_alerts_are_renewed_until_the_alarm_ends(receiver, tmp_path, monkeypatch):
    monkeypatch.setattr(alerts, "RENEW_SECONDS", 0.1)
    raised = alarm(cohort={"sex": "M", "scheme": 'a"b\n'})

    def firing(manager):
        return {alert["labels"]["alertname"]: alert for alert in manager.alerts()}

    def told(status):
        heard = (alert for body in receiver.taken("/again") for alert in body["alerts"])
        return any(
            (a["status"], a["labels"].get("alarm_id")) == (status, raised["alarm_id"])
            for a in heard
        )

    async def scene():
        with Alertmanager(tmp_path, receiver.url) as manager:
            listed = [{"name": "s", "type": "alertmanager", "url": manager.url}]
            settings = settings_with(subscriptions=listed)
            async with running_office(settings, tmp_path / "state") as (office, _):
                await office.follower.store([raised, stale_feed(), capital()])
                await until(lambda: not office.queues["s"].pending)
                first = firing(manager)
                assert set(first) == {"MortmonAlarm", "MortmonStaleFeed"}
                assert first["MortmonAlarm"]["labels"]["cohort"] == 'sex=M,scheme=a"b\n'
                starts, ends = (first["MortmonAlarm"][name] for name in ("startsAt", "endsAt"))
                await until(lambda: firing(manager)["MortmonAlarm"]["endsAt"] > ends)
                assert firing(manager)["MortmonAlarm"]["startsAt"] == starts

        # Both restart. Alertmanager has forgotten its alerts, and nothing is pending.
        (tmp_path / "again").mkdir()
        with Alertmanager(tmp_path / "again", f"{receiver.url}/again", manager.port) as manager:
            async with running_office(settings, tmp_path / "state") as (office, _):
                queue = office.queues["s"]
                await until(lambda: len(manager.alerts()) == 2 and told("firing"))
                await office.follower.store([alarm("withdrawn", raised["cohort"], reason="late")])
                await until(lambda: told("resolved"))
                await office.follower.store([delivery_record("s", raised["id"], "resend")])
                await office.follower.store([stale_feed("resumed")])
                await until(lambda: not queue.pending)
                await office.send(queue, trial_message())
                assert set(firing(manager)) == {"MortmonTest"}

    asyncio.run(scene())
