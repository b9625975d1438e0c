"""The page of real services, and a report's file, in headless Chromium."""

import json
from urllib.error import HTTPError

import pytest

from monitor.demo.processes import DIRECT
from tests.support.browser import chromium
from tests.support.builders import heartbeat, immortals, policy, write_events, write_settings
from tests.support.servers import Servers, mortmon

MARKUP = '<img src=x id=made><b>"Q&A" 100% #1+2, a=b</b>\''
TOKENS = {
    f"MORTMON_{r.upper()}_TOKEN": f"{r}-0123456789abcdef" for r in ("read", "ingest", "admin")
}
SETTINGS = '[cohorts]\nby = ["scheme"]'
BOOK = [
    *(each | {"attributes": {"scheme": MARKUP}} for each in immortals()),
    policy("quiet", attributes={"scheme": "small"}),
    heartbeat("2020-12-31", MARKUP),
]


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as started:
        yield started


@pytest.fixture(autouse=True)
def blank(browser):
    browser.get("about:blank")
    browser.requests(), browser.complaints()


@pytest.fixture(scope="module")
def services(tmp_path_factory):
    """A `serve` with no tokens, and a worker with them."""
    folder = tmp_path_factory.mktemp("services")
    config = write_settings(folder, SETTINGS)
    with Servers(folder) as servers:
        worker = servers.worker(config, servers.broker().address, "worker", env=TOKENS)
        serve = servers.serve(config)
        worker.ready().post(BOOK)
        yield serve, worker


def acknowledge(browser, who, why):
    browser.click("#alarms button")
    browser.one("[name=by]").send_keys(who)
    browser.one("[name=note]").send_keys(why)
    browser.click("#acknowledge .primary")


def give(browser, token):
    browser.one("[name=token]").send_keys(token + "\n")


def test_from_an_empty_book_to_an_acknowledged_alarm(browser, services):
    service = services[0]
    browser.get(service.url)
    browser.one("#summary", "The book is empty")

    service.post(BOOK)
    service.await_message(kind="capital")
    browser.refresh()
    browser.one(".headline", "2 alarms")
    assert (
        f"{service.status()['cohorts'][0]['expected']:,.1f} expected" in browser.one(".tiles").text
    )
    acknowledge(browser, "A. Name", MARKUP)
    browser.one("#alarms .badge", "Acknowledged")
    message = service.await_message(state="acknowledged")
    assert (message["by"], message["note"]) == ("A. Name", MARKUP)

    for selector in ("#trail .note", "#ranking", "#quality"):
        assert browser.one(selector, MARKUP)
    browser.one("#filter").send_keys("sma")
    assert len([row for row in browser.all("#ranking a") if row.is_displayed()]) == 1
    browser.click("#ranking a")
    browser.one(".cohort h3", "scheme: small")
    assert browser.one("#filter").get_attribute("value") == "sma"
    browser.click("#alarms a", MARKUP)
    browser.one(".cohort h3", MARKUP)
    assert not browser.all("#made, img")
    assert browser.complaints() == []
    asked = browser.requests()
    assert asked and all(url.startswith((f"{service.url}/", "data:")) for url in asked)

    # Someone else gets to the other alarm first.
    alarm_id = browser.one("#alarms button").get_attribute("data-alarm")
    browser.click("#alarms button")
    service.get(f"/v1/alarms/{alarm_id}/acknowledge", b"{}")
    browser.one("[name=note]").send_keys("late")
    browser.click("#acknowledge .primary")
    browser.one("#acknowledge .refusal", "acknowledged already")
    browser.click("#acknowledge .cancel")

    narrow = {"width": 360, "height": 700, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", narrow)
    width = browser.execute_script("return document.documentElement.scrollWidth")
    browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
    assert width <= 360

    service.stop()
    browser.click("#ranking a")
    browser.one("#trouble", "may be out of date")


def test_with_tokens_the_page_asks_for_each_when_it_needs_it(browser, services):
    worker = services[1]
    worker.await_message(state="raised")
    with DIRECT.open(worker.url) as shell:
        assert "default-src 'none'" in (policy := shell.headers["Content-Security-Policy"])
        assert "unsafe" not in policy and b"scheme" not in shell.read()
    with pytest.raises(HTTPError, match="401"):
        DIRECT.open(f"{worker.url}/page/view")

    browser.get(worker.url)
    give(browser, "a-wrong-token")
    browser.one("#token .refusal", "not known")
    give(browser, TOKENS["MORTMON_READ_TOKEN"])
    acknowledge(browser, "B. Name", "Checking the feed")
    browser.one("#needed", "admin")
    browser.click("#token .cancel")
    browser.one("#acknowledge .refusal", "admin token")
    assert not [m for m in worker.messages("kind=alarm") if m["state"] != "raised"]

    browser.click("#acknowledge .primary")
    give(browser, TOKENS["MORTMON_ADMIN_TOKEN"])
    browser.one("#trail", "by B. Name: Checking the feed")
    assert worker.await_message(state="acknowledged")["by"] == "B. Name"
    assert browser.execute_script("return localStorage.length + document.cookie") == "0"
    assert not any("0123456789" in url for url in browser.requests())

    browser.refresh()
    browser.one(".headline")
    browser.click("#forget")
    browser.one("#needed", "read")
    assert not browser.all(".headline")


def test_the_report_opens_from_a_file_and_asks_for_nothing(browser, tmp_path):
    restart = {"kind": "alarm", "id": "1", "state": "restarted", "cohort": {}, "episode": 1}
    restart |= {"detector": "longevity", "as_of": "2020-12-01", "by": "C. Name", "note": "Private"}
    (tmp_path / "trail.json").write_text(json.dumps({"messages": [restart]}))
    path = tmp_path / "report.html"
    inputs = [
        "--config",
        write_settings(tmp_path, SETTINGS),
        write_events(tmp_path / "b.jsonl", BOOK),
    ]
    done = mortmon(
        "replay", *inputs, "--json", "--report", path, "--decisions", tmp_path / "trail.json"
    )

    browser.get(path.as_uri())
    shown = browser.one("main").text
    for expected in (
        json.loads(done.stdout)["settings_fingerprint"],
        MARKUP,
        "restarted 1 Dec 2020",
    ):
        assert expected in shown
    assert "C. Name" not in path.read_text() and "Private" not in path.read_text()
    assert not browser.all("button, script, img, #made")
    # The policy lets the styles through.
    assert browser.one("#capital path.line").value_of_css_property("fill") == "none"
    assert [url for url in browser.requests() if not url.startswith("data:")] == [path.as_uri()]
    assert browser.complaints() == []
