"""What the settings take, and where the API may send. Nothing here makes a connection."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.cohort_keys import cohort_key, cohort_name
from monitor.delivery.targets import check_secrets
from monitor.errors import InputError
from monitor.settings.subscriptions import Delivery, Receiver
from tests.support.builders import settings_with

HOOK = {"name": "a", "type": "webhook", "url": "http://127.0.0.1:9000/hook"}
MAIL = {
    "type": "email",
    "url": "smtp://127.0.0.1",
    "sender": "m@a.test",
    "recipients": ["b@a.test"],
}


def test_subscriptions_change_no_fingerprint():
    told = settings_with(subscriptions=[HOOK], delivery={"allowed_hosts": ["a.test"]})
    assert told.fingerprint == settings_with().fingerprint


@pytest.mark.parametrize(
    ("change", "error"),
    [
        ({"name": "a\nb"}, r"name: should be up to 64"),
        ({"url": None}, "either url or url_env"),
        ({"url": "file:///hush"}, "url should be an address that starts with https://"),
        ({"url": "http://a.test:99999/hush"}, "url should be an address"),
        ({"url": "http://a.test/hush\r\nX: 1"}, "url should be an address"),
        ({"url": "http://a.test\\@b.test/hush"}, "url should"),
        ({"url": "http://ann:hush@a.test"}, "should hold no password"),
        ({"secret": "hush"}, "name the variable"),
        ({"secret_env": "whsec_hush"}, "secret_env: should be the name of an environment"),
        ({"type": "slack", "url": "https://a.test/hush"}, "a slack URL is a secret"),
        ({"type": "alertmanager", "kinds": ["capital"]}, "no alert"),
        ({"kinds": []}, "kinds"),
        ({"detectors": ["longevty"]}, "detectors: 'longevty' is not one of longevity, mortality"),
        ({"cohorts": [{"region": "N"}]}, "'region' is not in cohorts.by"),
        ({"cohorts": [{"sex": "male"}]}, "sex should be M or F"),
        ({"recipients": ["b@a.test"]}, "only e-mail"),
        (MAIL | {"sender": None}, "needs sender and recipients"),
        (MAIL | {"recipients": ["b@a.test\nBcc: c@a.test"]}, "should be one address"),
        (MAIL | {"secret_env": "P"}, "needs a user name"),
        (MAIL | {"url": "smtp://ann@a.test"}, "secret_env is required"),
    ],
)
def test_a_bad_subscription_is_named_and_its_secrets_are_not(change, error):
    with pytest.raises(InputError, match=rf"subscriptions\[0\].*{error}") as raised:
        settings_with(subscriptions=[HOOK | change])
    assert "hush" not in str(raised.value)


def test_names_differ():
    with pytest.raises(InputError, match="two subscriptions have the same name"):
        settings_with(subscriptions=[HOOK, HOOK])


@pytest.mark.parametrize(
    ("change", "value", "error"),
    [
        ({"secret_env": "HIDDEN"}, "", "neither HIDDEN nor HIDDEN_FILE is set"),
        ({"secret_env": "HIDDEN"}, "whsec_hush", "HIDDEN should be whsec_"),
        ({"secret_env": "HIDDEN"}, "hush!" * 10, "HIDDEN should be whsec_"),
        ({"url": None, "url_env": "HIDDEN"}, "hush", "HIDDEN should be an address"),
        ({"type": "alertmanager", "secret_env": "HIDDEN"}, "hush\nX: 1", "HIDDEN should hold one"),
    ],
)
def test_secrets_are_checked_at_the_start(monkeypatch, change, value, error):
    monkeypatch.setenv("HIDDEN", value)
    with pytest.raises(InputError, match=rf"subscriptions\[0\]: {error}") as raised:
        check_secrets(settings_with(subscriptions=[HOOK | change]))
    assert "hush" not in str(raised.value)


RULES = Delivery(
    allowed_hosts=["Hooks.test", "mail.test:25", "[::1]:9000"],
    allowed_receivers=[
        Receiver(type="slack", url_env="CHAT"),
        Receiver(type="webhook", url="https://hooks.test/a", secret_env="KEY"),
        Receiver(type="email", url="smtp://ann@mail.test:587", secret_env="PASSWORD"),
    ],
)


@pytest.mark.parametrize(
    ("receiver", "allowed"),
    [
        ({"url": "https://HOOKS.test:8443/x"}, True),
        ({"url": "http://[::1]:9000/"}, True),
        ({"url": "http://[::1]:9001/"}, False),
        ({"url": "https://hooks.test.other.test/"}, False),
        ({"url": "https://sub.hooks.test/"}, False),
        ({"url": "https://other.test/#@hooks.test"}, False),
        ({"type": "alertmanager", "url": "http://other.test"}, False),
        ({"type": "email", "url": "smtp://mail.test"}, True),
        ({"type": "email", "url": "smtps://mail.test"}, False),
        ({"type": "email", "url": "smtp://other.test"}, False),
        ({"type": "slack", "url_env": "CHAT"}, True),
        ({"type": "slack", "url_env": "HOME"}, False),
        ({"url": "https://hooks.test/a", "secret_env": "KEY"}, True),
        ({"url": "https://hooks.test/b", "secret_env": "KEY"}, False),
        ({"url": "https://hooks.test/a", "secret_env": "MORTMON_ADMIN_TOKEN"}, False),
        ({"type": "alertmanager", "url": "https://hooks.test/a", "secret_env": "KEY"}, False),
        ({"type": "email", "url": "smtp://ann@mail.test:587", "secret_env": "PASSWORD"}, True),
        ({"type": "email", "url": "smtp://ann@hooks.test:587", "secret_env": "PASSWORD"}, False),
    ],
)
def test_the_api_may_use_only_what_the_settings_allow(receiver, allowed):
    wanted = Receiver(**{"type": "webhook"} | receiver)
    assert (RULES.refusal(wanted) is None) == allowed
    assert Delivery().refusal(wanted)


@given(st.dictionaries(st.sampled_from(["sex", "scheme"]), st.text("a\\,= \né", max_size=5)))
def test_a_cohort_s_name_reads_back_as_its_key(key):
    assert cohort_key(cohort_name(key)) == key
