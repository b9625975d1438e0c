"""The reference cases, through each way of running the core."""

import gzip
import json
from types import SimpleNamespace

import pytest

from tests.support.builders import assert_matches
from tests.support.servers import mortmon


@pytest.fixture(scope="module", params=["edges", "canlifins"])
def case(request, shared):
    folder = shared / "cases" / request.param
    (events,) = folder.glob("events.*")
    config = folder / "monitor.toml"
    expected = json.loads((folder / "expected.json").read_text())
    as_of = expected["as_of"]
    replayed = mortmon("replay", "--config", config, "--as-of", as_of, "--json", events).stdout
    return SimpleNamespace(
        config=config, events=events, expected=expected, as_of=as_of, replayed=json.loads(replayed)
    )


def check(case, status):
    assert_matches(status, case.expected, tolerance=1e-6)
    assert status["events"] == {"rejected": 0}
    assert status == case.replayed


def test_replay(case):
    assert_matches(case.replayed, case.expected, tolerance=1e-6)


def test_serve(case, servers):
    service = servers.serve(case.config)
    mortmon("ingest", "--to", service.url, case.events)
    check(case, service.status(case.as_of))


@pytest.mark.parametrize("kind", ["tansu", "noida"])
def test_worker_fed_by_unkeyed_records(case, servers, kind):
    broker = servers.broker(kind)
    content = case.events.read_bytes()
    broker.produce(
        (gzip.decompress(content) if case.events.suffix == ".gz" else content).splitlines()
    )
    check(case, servers.worker(case.config, broker.address).ready().settled_status(case.as_of))
