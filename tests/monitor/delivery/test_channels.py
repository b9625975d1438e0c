"""One try at each kind of receiver."""

import asyncio
import base64
from email.utils import formatdate

import pytest
from standardwebhooks import Webhook, WebhookVerificationError

from monitor.delivery import channels
from monitor.delivery.http import seconds_asked
from monitor.delivery.targets import Undelivered
from monitor.delivery.wording import digest_of, trial_message
from monitor.settings.subscriptions import Subscription
from tests.support.messages import alarm, capital, stale_feed
from tests.support.receivers import MailServer, Receiver, certificate

MARKUP = "<!channel> [a](b) {{DATE(x)}} & é\r\nBcc: c@a.test\x1b[0m"
MARKED = alarm("acknowledged", {"s": "?utf-8?q?=0ABcc:_c@a.test?= =?utf-8?q?=0A?=\n"}, note=MARKUP)
LONG = digest_of("d", [alarm(cohort={"scheme": str(n)}, level=0.8) for n in range(200)])
EVERY_KIND = [alarm(), stale_feed(source=None), capital(), LONG, trial_message()]


@pytest.fixture
def receiver():
    with Receiver() as started:
        yield started


@pytest.fixture(scope="module")
def tls(tmp_path_factory):
    return certificate(tmp_path_factory.mktemp("tls"))


def send(message, channel, **fields):
    return asyncio.run(channels.send(Subscription(name="s", type=channel, **fields), message, {}))


def mail(message, url, **fields):
    people = {"sender": "mortmon@a.test", "recipients": ["ann@a.test", "bo@a.test"]}
    return send(message, "email", url=url, **people, **fields)


def test_a_webhook_is_signed_with_each_key_in_its_file(receiver, tmp_path, monkeypatch):
    old, new, other = (f"whsec_{base64.b64encode(bytes([n]) * 32).decode()}" for n in range(3))
    (tmp_path / "keys").write_text(f"{old}\n{new}\n")
    monkeypatch.setenv("KEY_FILE", str(tmp_path / "keys"))
    send(MARKED, "webhook", url=receiver.url, secret_env="KEY")
    (post,) = receiver.posts()
    assert [Webhook(key).verify(post.body, post.headers) for key in (old, new)] == [MARKED] * 2
    with pytest.raises(WebhookVerificationError):
        Webhook(other).verify(post.body, post.headers)


@pytest.mark.parametrize("code", [301, 302, 303, 307, 308])
def test_a_redirect_is_not_followed(receiver, code):
    receiver.answers["/a"] = code, {"Location": f"{receiver.url}/b"}
    with pytest.raises(Undelivered, match="redirects are not followed"):
        send(alarm(), "webhook", url=f"{receiver.url}/a")
    assert [post.path for post in receiver.posts()] == ["/a"]


def test_a_failure_tells_its_cause_and_not_the_address(receiver, monkeypatch):
    monkeypatch.setattr(channels, "TIMEOUT_SECONDS", 1.0)
    receiver.answers |= {"/hush": (503, {"Retry-After": "7"}), "/hush/hang": None}
    with MailServer() as not_http:
        causes = {
            f"{receiver.url}/hush": "HTTP 503 Service Unavailable",
            f"{receiver.url}/hush/hang": "no answer in 1 seconds",
            f"{Receiver().url}/hush": "cannot connect: Connection refused",
            f"https://127.0.0.1:{not_http.port}/hush": "the TLS handshake failed",
            f"http://127.0.0.1:{not_http.port}/hush": "it gave no answer in HTTP",
        }
        for url, cause in causes.items():
            monkeypatch.setenv("CHAT", url)
            with pytest.raises(Undelivered, match=f"^{cause}$") as raised:
                send(alarm(), "slack", url_env="CHAT")
            assert raised.value.retry_after == (7 if "503" in cause else None)


@pytest.mark.parametrize(
    ("header", "seconds"),
    [
        ("120", 120),
        (formatdate(1_000_090, usegmt=True), 90),
        (formatdate(5, usegmt=True), 0),
        ("9" * 400, 86_400),
        *((nonsense, None) for nonsense in ("", "soon", "-1", "nan")),
    ],
)
def test_retry_after(header, seconds):
    assert seconds_asked(header, 1_000_000) == seconds


def test_slack_gets_text_that_is_not_markup(receiver, monkeypatch):
    monkeypatch.setenv("CHAT", receiver.url)
    for message in (MARKED, *EVERY_KIND):
        send(message, "slack", url_env="CHAT")
    marked, _, _, _, digest, _ = bodies = receiver.taken()
    assert "&lt;!channel&gt; [a](b) {{DATE(x)}} &amp; é Bcc" in marked["text"]
    assert all(body["mrkdwn"] is False and len(body["text"]) < 4000 for body in bodies)
    title, *listed, rest = digest["text"].splitlines()
    assert title == "Digest: 200 alarms raised"
    assert rest.startswith(f"And {200 - len(listed)} more")


def test_teams_gets_a_card_of_plain_runs(receiver, monkeypatch):
    monkeypatch.setenv("CHAT", receiver.url)
    for message in (MARKED, alarm(text="{{{{{DATE(x)}}"), *EVERY_KIND):
        send(message, "teams", url_env="CHAT")
    for post in receiver.posts():
        (attachment,) = post.json["attachments"]
        runs = [run for block in attachment["content"]["body"] for run in block["inlines"]]
        assert attachment["contentType"] == "application/vnd.microsoft.card.adaptive"
        assert all(run["type"] == "TextRun" and "{{" not in run["text"] for run in runs)
        assert len(post.body) < 28_000
    assert b"[a](b)" in receiver.posts()[0].body


def test_mail_keeps_text_out_of_its_headers_and_has_a_stable_id():
    with MailServer() as server:
        for message in (MARKED, MARKED, *EVERY_KIND):
            assert mail(message, f"smtp://127.0.0.1:{server.port}") is None
    (recipients, letter), (_, again) = server.letters[:2]
    assert recipients == ["ann@a.test", "bo@a.test"] and letter["Bcc"] is None
    assert letter["Subject"].startswith("[mortmon] Alarm acknowledged: longevity, s ?utf-8?q?=0A")
    assert letter["Subject"].endswith("?utf-8?q?=0A?=")
    assert letter["Message-ID"] == again["Message-ID"] == f"<{MARKED['id']}@a.test>"
    assert letter.get_content_type() == "text/plain" and "& é Bcc" in letter.get_content()
    assert server.letters[-2][1].get_content().count("Alarm raised") == 200


def test_one_bad_address_keeps_mail_from_nobody_else():
    with MailServer() as server:
        url, server.refusals["bo@a.test"] = f"smtp://127.0.0.1:{server.port}", "550 Gone"
        assert mail(alarm(), url) == "not accepted for bo@a.test (SMTP 550)"
        assert server.letters[0][0] == ["ann@a.test"]
        server.refusals["bo@a.test"] = "451 Later"
        with pytest.raises(Undelivered, match="SMTP 451"):
            mail(alarm(), url)
        server.refusals["ann@a.test"] = "550 Gone"
        with pytest.raises(Undelivered, match="every recipient was refused"):
            mail(alarm(), url)


@pytest.mark.filterwarnings("ignore:Session.login_data")
@pytest.mark.parametrize(("scheme", "option"), [("smtp", "tls_context"), ("smtps", "ssl_context")])
def test_a_password_goes_only_to_a_trusted_certificate(tls, monkeypatch, scheme, option):
    monkeypatch.setenv("PASSWORD", "hush")
    with MailServer(auth_require_tls=False, **{option: tls[1]}) as server:
        url = f"{scheme}://ann%40a.test@127.0.0.1:{server.port}"
        with pytest.raises(Undelivered, match="certificate is not trusted"):
            mail(alarm(), url, secret_env="PASSWORD")
        monkeypatch.setenv("SSL_CERT_FILE", str(tls[0]))
        mail(alarm(), url, secret_env="PASSWORD")
        assert server.logins == [("ann@a.test", "hush")] and len(server.letters) == 1
        monkeypatch.setenv("PASSWORD", "wrong")
        with pytest.raises(Undelivered, match="SMTP 535: the user name or password"):
            mail(alarm(), url, secret_env="PASSWORD")


def test_a_password_never_goes_in_the_clear(monkeypatch):
    monkeypatch.setenv("PASSWORD", "hush")
    with MailServer(auth_require_tls=False) as server, pytest.raises(Undelivered, match="TLS"):
        mail(alarm(), f"smtp://ann@127.0.0.1:{server.port}", secret_env="PASSWORD")
    assert server.logins == server.letters == []


@pytest.mark.parametrize(("user", "header"), [("", "Bearer hush"), ("ann@", "Basic YW5uOmh1c2g=")])
def test_alertmanager_behind_a_login(receiver, monkeypatch, user, header):
    monkeypatch.setenv("TOKEN", "hush")
    url = f"http://{user}127.0.0.1:{receiver.port}/am/"
    send(trial_message(), "alertmanager", url=url, secret_env="TOKEN")
    (post,) = receiver.posts("/am/api/v2/alerts")
    assert post.headers["authorization"] == header
