"""A seeded book sent through a real broker, and the ending that every fault must have."""

import sys
from functools import cache
from pathlib import Path

from monitor.settings import load_settings
from tests.support.builders import (
    BASE,
    death,
    heartbeat,
    immortals,
    messy_book,
    overdue_deaths,
    status_of,
)

SETTINGS = """feeds = ["admin"]
[cohorts]
by = ["scheme"]
[[detectors]]
name = "longevity"
rho = 0.7
threshold = 4.0
[[subscriptions]]
name = "hook"
type = "webhook"
url = "{url}"
"""
SABOTEUR = Path(__file__).with_name("saboteur.py")


def scheme(name, events):
    def renamed(event):
        ids = {key: f"{name}-{event[key]}" for key in ("policy_id", "life_id") if key in event}
        return event | ids | {"source": "admin", "attributes": {"scheme": name}}

    return [*map(renamed, events)]


@cache
def book_parts():
    """The sound scheme alarms only if it is judged without its deaths. The others must alarm."""
    sound = scheme("sound", [*immortals(), *overdue_deaths()])
    first = [*sound, b"not an event", *scheme("a", messy_book(1200, 1)), heartbeat("2020-12-31")]
    late = scheme("a", [death("p0", "2020-03-01", recorded="2022-12-31")])
    return first, [*scheme("b", messy_book(900, 2)), *late], scheme("c", messy_book(900, 3))


class Trial:
    def __init__(self, servers, receiver):
        self.servers, self.receiver = servers, receiver
        self.config = servers.folder / "monitor.toml"
        self.config.write_text(BASE + SETTINGS.format(url=receiver.url))
        self.broker = None
        self.sent, self._parts = [], iter(book_parts())

    def on(self, kind="tansu", port=None):
        self.broker = self.servers.broker(kind, port)
        return self

    def worker(self, name="state", fault=None, address=None):
        more = {"launcher": [sys.executable, str(SABOTEUR), fault]} if fault else {}
        return self.servers.worker(self.config, address or self.broker.address, name, **more)

    def next_part(self):
        part = next(self._parts)
        self.sent += part
        return part

    def send(self):
        self.broker.produce(self.next_part())

    def replayed(self):
        return status_of(self.sent, settings=load_settings(self.config))

    def settle(self, *workers, expected=None):
        """The first status that does not say `catching_up` must be the whole book's."""
        expected = expected or self.replayed()
        for worker in workers:
            assert worker.whole_status() == expected
        return expected

    def ends_well(self, *workers, expected=None):
        """Status equals replay, and every alarm, and no other, went out under one id."""
        cohorts = self.settle(*workers, expected=expected)["cohorts"]
        alarmed = {str(c["key"]) for c in cohorts if c["detectors"]["longevity"]["first_alarm"]}
        assert len(alarmed) == len(cohorts) - 1 and "sound" not in str(alarmed)
        outlets = [self.receiver.alarms]
        outlets += [lambda: self.broker.consume("alarms")] if self.broker else []
        for heard in outlets:

            def all_heard(heard=heard):
                alarms = [message for message in heard() if message["kind"] == "alarm"]
                return {str(alarm["cohort"]) for alarm in alarms} >= alarmed and alarms

            alarms = workers[0].wait_for("every alarm", all_heard)
            ids = {(str(alarm["cohort"]), alarm["state"], alarm["id"]) for alarm in alarms}
            assert sorted(each[:2] for each in ids) == [(key, "raised") for key in sorted(alarmed)]
            on_record = workers[-1].wait_for(
                "every alarm on record",
                lambda: (m := workers[-1].messages("kind=alarm"))[len(alarmed) - 1 :] and m,
            )
            assert sorted(m["id"] for m in on_record) == sorted(each[2] for each in ids)


def stops_with(service, code, cause=""):
    assert service.process.wait(120) == code, service.log.read_text()
    assert cause in service.log.read_text()


def share_the_input(*workers):
    def shared():
        held = [worker.metric("mortmon_assigned_partitions") for worker in workers]
        return all(held) and sum(held) == 8

    workers[0].wait_for("each to hold partitions", shared)
