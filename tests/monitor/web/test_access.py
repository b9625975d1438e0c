import json
import re
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import Request

import jsonschema
import openapi_spec_validator
import pytest

from monitor.demo.processes import DIRECT
from monitor.errors import InputError
from monitor.web.access import Access
from tests.support.builders import heartbeat, immortals, write_events, write_settings
from tests.support.servers import Servers, mortmon

TOKENS = {role: f"{role}-0123456789abcdef" for role in ("read", "ingest", "admin")}
ENV = {f"MORTMON_{role.upper()}_TOKEN": token for role, token in TOKENS.items()}


@pytest.fixture(scope="module")
def services(tmp_path_factory):
    folder = tmp_path_factory.mktemp("access")
    (folder / "read").write_text(f"an-older-token-still-in-use\r\n{TOKENS['read']}\r\n")
    env = ENV | {"MORTMON_READ_TOKEN": "", "MORTMON_READ_TOKEN_FILE": str(folder / "read")}
    with Servers(folder) as servers:
        config = write_settings(folder)
        yield servers.serve(config, "guarded", env=env), servers.serve(config, "local")


def code_of(service, path, method="GET", **headers):
    try:
        with DIRECT.open(
            Request(service.url + path, None, headers, method=method), timeout=60
        ) as r:
            return r.status
    except HTTPError as refusal:
        return refusal.code


def test_each_route_takes_its_own_role_and_the_admin_and_no_other(services):
    service, _ = services
    open_to_all = []
    for template, operations in json.loads(service.get("/openapi.json"))["paths"].items():
        for method, operation in operations.items():
            asked = service, re.sub(r"\{\w+\}", "x", template), method.upper()
            if not operation["security"]:
                open_to_all.append(template)
                continue
            (needed,) = operation["security"][0]["token"]
            assert method == "get" or needed != "read", template
            for shown in ({}, {"Authorization": "Bearer wrong"}, {"Authorization": "Bearer é"}):
                assert code_of(*asked, **shown) == 401, template
            for role, token in TOKENS.items():
                code = code_of(*asked, Authorization=f"Bearer {token}")
                assert code != 401 and (code == 403) == (role not in (needed, "admin")), template
    assert sorted(open_to_all) == ["/", "/healthz", "/openapi.json", "/readyz"]


@pytest.mark.parametrize("path", ["messages?kind=rejected", "events", "backup"])
def test_personal_data_needs_the_admin_token(services, path):
    assert code_of(services[0], f"/v1/{path}", Authorization=f"Bearer {TOKENS['read']}") == 403


def test_commands_send_a_token_and_no_token_is_logged(services, tmp_path):
    service, _ = services
    events = write_events(tmp_path / "e.jsonl", [*immortals(), heartbeat("2020-12-31")])
    mortmon("ingest", "--to", service.url, events, env={"MORTMON_TOKEN": TOKENS["ingest"]})
    assert "MORTMON_TOKEN" in service.command("alarms", "list", code=2).stderr
    service.command("alarms", "list", env={"MORTMON_TOKEN": "an-older-token-still-in-use"})
    assert service.status()["book"]["lives"] == 300
    assert "0123456789abcdef" not in service.log.read_text()


def test_without_tokens_only_its_own_page_may_post_and_only_under_a_loopback_name(services):
    _, service = services
    for origin, code in {service.url: 202, "http://127.0.0.1:1": 403, "null": 403}.items():
        assert code_of(service, "/v1/capital", "POST", Origin=origin) == code
    for host, code in {
        "localhost:9": 200,
        "[::1]": 200,
        "rebound.example": 403,
        "a:b": 403,
    }.items():
        assert code_of(service, "/v1/status", Host=host) == code


def test_a_bind_beyond_loopback_is_refused_without_tokens_before_anything_is_made(tmp_path):
    options = ["--config", write_settings(tmp_path), "--data", tmp_path / "state"]
    refusal = mortmon("serve", *options, "--host", "0.0.0.0", code=2).stderr
    assert all(name in refusal for name in ENV) and not (tmp_path / "state").exists()


@pytest.mark.parametrize(
    ("changed", "cause"),
    [
        ({"MORTMON_READ_TOKEN": ""}, "go together, so set MORTMON_READ_TOKEN"),
        ({"MORTMON_READ_TOKEN": "short"}, "at least 16"),
        ({"MORTMON_READ_TOKEN": TOKENS["admin"]}, "should differ"),
        ({"MORTMON_READ_TOKEN": "é" * 20}, "printable ASCII"),
        ({"MORTMON_READ_TOKEN_FILE": "absent"}, "keep one"),
        ({"MORTMON_READ_TOKEN": "", "MORTMON_READ_TOKEN_FILE": "absent"}, "cannot read absent"),
    ],
)
def test_unfit_tokens_are_refused(monkeypatch, changed, cause):
    for name, value in (ENV | changed).items():
        monkeypatch.setenv(name, value)
    with pytest.raises(InputError, match=cause):
        Access.for_bind("127.0.0.1")


def test_the_openapi_document_is_valid_current_and_true(services):
    _, service = services
    document = json.loads(service.get("/openapi.json"))
    openapi_spec_validator.validate(document)
    published = Path(__file__).parents[3] / "docs" / "openapi.json"
    assert document == json.loads(published.read_text()), "run `make schema`"

    def check(path, method, answer):
        described = document["paths"][path][method]["responses"]["200"]["content"]
        jsonschema.validate(answer, described["application/json"]["schema"])

    check("/v1/status", "get", service.status())
    check("/v1/events", "post", service.post([*immortals(), b"bad", heartbeat("2020-12-31")]))
    check("/v1/status", "get", service.status())
    service.await_message(kind="alarm")
    check("/v1/messages", "get", json.loads(service.get("/v1/messages")))
