"""One real service, with tokens, that loads its history while several receivers listen."""

import json
from types import SimpleNamespace
from urllib.error import HTTPError
from urllib.request import Request

import pytest
from typer.testing import CliRunner

from monitor.cli.main import app
from monitor.demo.processes import DIRECT
from monitor.errors import InputError, ServiceError
from tests.support.builders import heartbeat, policy, write_settings
from tests.support.receivers import MailServer, Receiver
from tests.support.servers import Servers

TOKENS = {
    f"MORTMON_{role}_TOKEN": f"{role}-0123456789abcdef" for role in ("READ", "INGEST", "ADMIN")
}
SETTINGS = """
[[subscriptions]]
name = "all"
type = "webhook"
url = "{url}/all"

[[subscriptions]]
name = "chat"
type = "slack"
url_env = "CHAT"

[delivery]
allowed_hosts = ["127.0.0.1:{port}", "127.0.0.1:{mail_port}"]
allowed_receivers = [{{ type = "teams", url_env = "TEAMS" }}]
"""


def command(service, *arguments):
    env = {"MORTMON_TOKEN": TOKENS["MORTMON_ADMIN_TOKEN"]}
    arguments = ["subscriptions", *arguments, "--url", service.url]
    return CliRunner().invoke(app, arguments, env=env, catch_exceptions=False).output


def open_stream(service, query="", last=None):
    headers = service.headers | ({"Last-Event-ID": last} if last else {})
    return DIRECT.open(Request(f"{service.url}/v1/stream?{query}", headers=headers), timeout=30)


def next_event(stream):
    return dict(line.decode()[:-1].split(": ", 1) for line in iter(stream.readline, b"\n"))


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    folder = tmp_path_factory.mktemp("delivery")
    with Receiver() as receiver, MailServer() as mail, Servers(folder) as servers:
        receiver.answers["/hush/chat"] = 429, {"Retry-After": "3600"}
        toml = SETTINGS.format(url=receiver.url, port=receiver.port, mail_port=mail.port)
        env = TOKENS | {"CHAT": f"{receiver.url}/hush/chat", "TEAMS": f"{receiver.url}/hush/teams"}
        service = servers.serve(write_settings(folder, toml), env=env)
        only = ["--cohort", "sex=F", "--detector", "longevity", "--kind", "alarm"]
        command(service, "add", "women", "--to", f"{receiver.url}/women", *only)
        command(service, "add", "teams", "--type", "teams", "--url-env", "TEAMS")
        people = ["--sender", "mortmon@a.test", "--recipient", "ann@a.test"]
        smtp = f"smtp://127.0.0.1:{mail.port}"
        command(service, "add", "mail", "--type", "email", "--to", smtp, *people)
        with open_stream(service) as stream:
            before = next_event(stream)["id"]

        lives = [(sex, born) for sex in "MF" for born in (1932, 1942)] * 100
        book = [policy(f"p{n}", sex=s, birth_date=f"{b}-01-01") for n, (s, b) in enumerate(lives)]
        service.post([*book, heartbeat("2025-12-31")])
        service.wait_for("capital", lambda: len(receiver.taken("/all")) == len(mail.letters) == 2)
        paths = ("/women", "/hush/teams", "/hush/chat")
        service.wait_for("the rest", lambda: all(map(receiver.posts, paths)))
        messages = service.messages()
        for message in messages:
            del message["sequence"]
        yield SimpleNamespace(
            service=service, receiver=receiver, mail=mail, messages=messages, before=before
        )


def test_loaded_history_goes_as_one_digest_to_each_receiver(scene):
    *alarms, capital = scene.messages
    digest, result = scene.receiver.taken("/all")[:2]
    assert len(alarms) >= 5 and (digest["kind"], digest["alarms"]) == ("digest", alarms)
    assert result == capital
    assert scene.mail.letters[0][1]["Subject"] == f"[mortmon] Digest: {len(alarms)} alarms raised"
    women = [alarm for alarm in alarms if alarm["cohort"].get("sex") == "F"]
    assert women and scene.receiver.alarms("/women") == women
    assert b"alarms raised" in scene.receiver.posts("/hush/teams")[0].body


def test_failures_are_visible_and_can_be_discarded_or_sent_again(scene):
    service, receiver = scene.service, scene.receiver
    assert "HTTP 429" in command(service, "list") and "$CHAT" in command(service, "list")
    digest, capital = json.loads(command(service, "deliveries", "chat", "--json"))["deliveries"]
    assert digest["state"] == "pending" and digest["failures"] and digest["next_try_at"]
    assert service.metric("mortmon_deliveries_pending", subscription="chat") == 2
    with pytest.raises(ServiceError, match="did not reach chat: HTTP 429"):
        command(service, "test", "chat")

    assert "is discarded" in command(service, "discard", "chat", capital["id"])
    del receiver.answers["/hush/chat"]
    command(service, "resend", "chat")
    service.wait_for("the digest", lambda: "delivered" in command(service, "deliveries", "chat"))
    assert service.metric("mortmon_delivery_oldest_pending_seconds", subscription="chat") == 0
    assert len(receiver.taken("/hush/chat")) == 1
    command(service, "resend", "chat", digest["id"])
    service.wait_for("the digest again", lambda: len(receiver.taken("/hush/chat")) == 2)

    shown = [command(service, "list", "--json"), service.get("/metrics"), service.log.read_text()]
    stored = [
        file.read_bytes() for file in service.log.with_suffix("").rglob("*") if file.is_file()
    ]
    assert "did not reach chat" in shown[-1] and any(b"HTTP 429" in each for each in stored)
    assert not any("hush" in each for each in shown) and not any(b"hush" in f for f in stored)


def test_a_new_subscription_gets_its_test_and_not_the_past(scene):
    service, to = scene.service, ["--to", f"{scene.receiver.url}/late"]
    for _ in range(2):
        assert "matches no cohort" in command(service, "add", "late", *to, "--cohort", "age_band=8")
    with pytest.raises(InputError, match="another subscription is named late"):
        command(service, "add", "late", *to)
    assert "no deliveries" in command(service, "deliveries", "late")
    command(service, "test", "late")
    (test,) = scene.receiver.taken("/late")
    assert test["test"] and test["alarms"] == []
    command(service, "remove", "late")
    assert service.metric("mortmon_deliveries_pending", subscription="late") is None


def test_refusals(scene):
    elsewhere, here = Receiver().url, scene.receiver.url
    for arguments, error in [
        (["add", "x", "--to", elsewhere], "not in delivery.allowed_hosts"),
        (["add", "x", "--to", here, "--secret-env", "CHAT"], "may name a variable only"),
        (["add", "x", "--type", "slack", "--url-env", "CHAT"], "may name a variable only"),
        (["add", "x", "--to", here, "--detector", "slip"], "'slip' is not one of"),
        (["add", "x", "--to", here, "--cohort", "men"], "a cohort should be all, or like"),
        (["add", "all", "--to", here], "another subscription is named all"),
        (["remove", "all"], "is in the settings"),
        (["test", "x"], "no subscription is named 'x'"),
        (["resend", "all", "0"], "no pending or recent delivery"),
    ]:
        with pytest.raises(InputError, match=error):
            command(scene.service, *arguments)


@pytest.mark.parametrize(
    "route",
    ["POST ", "DELETE /women", "POST /all/test", "POST /all/resend", "DELETE /all/deliveries/0"],
)
def test_a_reader_changes_nothing(scene, route):
    method, _, path = route.partition(" ")
    headers = {"Authorization": f"Bearer {TOKENS['MORTMON_READ_TOKEN']}"}
    with pytest.raises(HTTPError, match="403"):
        DIRECT.open(
            Request(f"{scene.service.url}/v1/subscriptions{path}", b"", headers, method=method)
        )


def test_the_stream_resumes_filters_and_follows(scene):
    service, messages = scene.service, scene.messages
    for last, rest in ((scene.before, messages), (messages[1]["id"], messages[2:])):
        with open_stream(service, "after=start", last) as stream:
            assert next_event(stream) == {"id": last}
            for message in rest:
                event = next_event(stream)
                assert (event["id"], event["event"]) == (message["id"], message["kind"])
                assert json.loads(event["data"]) == message
    for query in ("after=unknown", "kind=rejected", "detector=slip"):
        with pytest.raises(HTTPError, match="400"):
            open_stream(service, query)

    whole, man = (next(m for m in messages if m["cohort"].get("sex") == sex) for sex in (None, "M"))
    with open_stream(service, "kind=alarm&cohort=all") as stream:
        assert next_event(stream) == {"id": messages[-1]["id"]}
        note = json.dumps({"note": "one\n\ndata: two"}).encode()
        service.get(f"/v1/alarms/{man['alarm_id']}/acknowledge", b"")
        seen = service.get(f"/v1/alarms/{whole['alarm_id']}/acknowledge", note)
        assert json.loads(next_event(stream)["data"]) == json.loads(seen)
