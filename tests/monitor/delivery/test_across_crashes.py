"""A receiver that is down while the service is killed still gets its alarm."""

import base64
import json
import time

from standardwebhooks import Webhook

from tests.support.builders import heartbeat, immortals, write_settings
from tests.support.receivers import Receiver

KEY = "whsec_" + base64.b64encode(b"a key of at least twenty-four bytes").decode()
BOOK = [*immortals(), heartbeat("2020-12-31")]


def hook(name, url, more=""):
    head = f'[[subscriptions]]\nname = "{name}"\ntype = "webhook"\nurl = "{url}"\n'
    return f'{head}kinds = ["alarm"]\n{more}\n'


def deliveries(service, name):
    return json.loads(service.get(f"/v1/subscriptions/{name}/deliveries"))["deliveries"]


def has_failed(service, name):
    return any(each["failures"] for each in deliveries(service, name))


def test_serve_keeps_what_it_owes_and_how_long_it_was_asked_to_wait(servers, tmp_path):
    down, up = Receiver(), servers.enter_context(Receiver())
    up.answers["/busy"] = 429, {"Retry-After": "3600"}
    toml = "[cohorts]\nby = []\n" + hook("down", down.url, 'secret_env = "KEY"')
    toml += hook("busy", f"{up.url}/busy") + hook("well", f"{up.url}/well")
    service = servers.serve(write_settings(tmp_path, toml), env={"KEY": KEY})
    service.post(BOOK)
    alarm = service.await_message(kind="alarm")
    del alarm["sequence"]
    service.wait_for("failures", lambda: has_failed(service, "down") & has_failed(service, "busy"))
    service.wait_for("one delivery", lambda: deliveries(service, "well")[0]["state"] == "delivered")
    service.kill()

    servers.enter_context(down)
    del up.answers["/busy"]
    config = write_settings(tmp_path, toml + hook("new", f"{up.url}/new"))
    service = servers.serve(config, env={"KEY": KEY})
    (post,) = service.wait_for("the alarm", down.posts)
    assert Webhook(KEY).verify(post.body, post.headers) == alarm
    assert post.headers["webhook-id"] == alarm["id"]
    time.sleep(0.5)
    assert [len(up.posts(path)) for path in ("/busy", "/well", "/new")] == [1, 1, 0]
    assert service.metric("mortmon_deliveries_pending", subscription="busy") == 1
    assert service.metric("mortmon_delivery_oldest_pending_seconds", subscription="busy") > 0.5

    service.get("/v1/subscriptions/busy/resend", b"")
    assert service.wait_for("the alarm sent again", lambda: up.taken("/busy")) == [alarm]


def test_only_the_leader_delivers_and_its_heir_sends_what_it_owed(servers, tmp_path):
    down, up, broker = Receiver(), servers.enter_context(Receiver()), servers.broker()
    config = write_settings(
        tmp_path, "[cohorts]\nby = []\n" + hook("down", down.url) + hook("well", up.url)
    )
    both = [servers.worker(config, broker.address, folder) for folder in ("first", "second")]
    for worker in both:
        worker.ready()
    broker.produce(BOOK)
    alarm = both[0].await_message(kind="alarm")
    for worker in both:
        worker.wait_for("a failure", lambda w=worker: has_failed(w, "down"))
        worker.wait_for(
            "a delivery", lambda w=worker: deliveries(w, "well")[0]["state"] == "delivered"
        )
        assert worker.metric("mortmon_deliveries_pending", subscription="down") == 1
        assert worker.metric("mortmon_delivery_failures_total", subscription="down") >= 1
        assert worker.metric("mortmon_delivery_oldest_pending_seconds", subscription="well") == 0
    leader, heir = sorted(both, key=lambda worker: -worker.metric("mortmon_leader"))
    leader.kill()

    servers.enter_context(down)
    assert [each["id"] for each in heir.wait_for("the alarm", down.alarms)] == [alarm["id"]]
    assert heir.metric("mortmon_leader") == 1
    assert [each["id"] for each in up.alarms()] == [alarm["id"]]
