"""What a release offers to programs, as a record that later releases are held to.

In a checkout of the release: python -m tests.release.surface tests/release/REVISION
"""

import gzip
import importlib
import inspect
import json
import pkgutil
import sys
import tarfile
import tempfile
from pathlib import Path
from typing import get_args

import typer
from prometheus_client.parser import text_string_to_metric_families

import engine
from monitor.cli.main import app
from monitor.settings import Settings
from monitor.settings.section import Section
from tests.support.builders import heartbeat, immortals, lines, messy_book, policy, write_settings
from tests.support.receivers import Receiver
from tests.support.servers import Servers, mortmon

SETTINGS = """
[cohorts]
by = ["sex", "age_band"]
[capital.internal]
scenarios = 2000
[scenarios]
tables = [{ name = "light", multiplier = 0.8 }, { name = "table" }]
"""
SUBSCRIPTION = '[[subscriptions]]\nname = "hook"\ntype = "webhook"\nurl = "{url}"\n'
CENSUS = "policy_id,birth_date,sex,start_date,date_of_death\nc,1941-02-03,F,2019-01-01,2021-04-05\n"
POLICIES = "q,amount,count,w_a\n0.02,3,500,0.5\n0.1,1,200,0.2\n"


def commands(command=None, words=("mortmon",)):
    command = command or typer.main.get_command(app)
    yield " ".join(words)
    for parameter in command.params:
        for option in (*parameter.opts, *parameter.secondary_opts):
            if option.startswith("-"):
                yield " ".join([*words, option])
    for name, each in getattr(command, "commands", {}).items():
        yield from commands(each, (*words, name))


def settings(kind=Settings, prefix=""):
    """Each key, and each plain default."""
    if isinstance(kind, type) and issubclass(kind, Section):
        for name, field in kind.model_fields.items():
            yield prefix + name
            if isinstance(field.default, str | int | float):
                yield f"{prefix}{name} = {field.default!r}"
            yield from settings(field.annotation, f"{prefix}{name}.")
    for part in get_args(kind):
        yield from settings(part, prefix)


def engine_names():
    """Each public function and class, with each parameter in its place."""
    for found in pkgutil.walk_packages(engine.__path__, "engine."):
        for name, value in vars(importlib.import_module(found.name)).items():
            value = getattr(value, "py_func", value)
            is_own = inspect.isfunction(value) or inspect.isclass(value)
            if name.startswith("_") or not is_own or value.__module__ != found.name:
                continue
            yield f"{found.name}.{name}"
            if not (inspect.isclass(value) and issubclass(value, Exception)):
                for place, parameter in enumerate(inspect.signature(value).parameters):
                    yield f"{found.name}.{name} {place} {parameter}"


def fields(value, path):
    if isinstance(value, dict):
        for name, each in value.items():
            yield f"{path}.{name}"
            yield from fields(each, f"{path}.{name}")
    elif isinstance(value, list):
        for each in value:
            yield from fields(each, f"{path}[]")


def of_a_service(events, folder):
    """Its routes and metrics, and the fields of its status and of each kind of message."""
    (drop := folder / "drop").mkdir()
    with Receiver() as hook, Servers(folder) as servers:
        config = write_settings(folder, SETTINGS + SUBSCRIPTION.format(url=hook.url))
        service = servers.serve(config, watch=drop)
        service.post([*events, policy("erased"), b"bad", heartbeat("2020-06-01", "silent")])
        service.await_message(kind="stale_feed")
        service.post([heartbeat("2022-12-31", "silent")])
        (drop / "deaths-2022-12-31.csv").write_text("policy_id,date_of_death\np1,2022-03-04\n")
        service.wait_for("the file", lambda: service.messages("kind=file"))
        alarm = service.await_message(state="raised")["alarm_id"]
        service.await_message(trigger="alarm")
        service.get(f"/v1/alarms/{alarm}/acknowledge", b'{"by": "Risk"}')
        service.command("erase", "erased")
        found = {*fields(service.whole_status(), "status")}
        for kind in ("alarm", "stale_feed", "capital", "rejected", "file", "erasure"):
            found.update(fields(service.messages(f"kind={kind}"), kind))
        routes = json.loads(service.get("/openapi.json"))["paths"]
        families = list(text_string_to_metric_families(service.get("/metrics")))
    return {
        # Whether a result has a change to show depends on how the load was timed.
        "fields": [name for name in found if not name.startswith("capital[].change.")],
        "routes": [f"{method} {path}" for path, methods in routes.items() for method in methods],
        "metrics": [
            f"{family.type} {sample.name} {sorted(sample.labels)}"
            for family in families
            for sample in family.samples
            if sample.name.startswith("mortmon_")
        ],
    }


def offered(events, folder):
    found = {"commands": commands(), "settings": settings(), "engine": engine_names()}
    return {
        kind: sorted(set(names)) for kind, names in (found | of_a_service(events, folder)).items()
    }


def figures(events, folder, toml=""):
    book, census, policies = (folder / name for name in ("e.jsonl", "c.csv", "policies.csv"))
    book.write_bytes(b"\n".join(events))
    census.write_text(CENSUS)
    policies.write_text(POLICIES)
    given = ["--config", write_settings(folder, toml + SETTINGS), "--extract-date", "2022-12-31"]
    asked = {
        "replay": [*given, book, census],
        "changepoint": [*given, book],
        "threshold": ["--rho", 0.85, "--omega", 1000],
        "loss": ["--variance", "a=0.1", "--quantiles", "0.5,0.995", policies],
        "tables": ["soa:826"],
    }
    return {name: json.loads(mortmon(name, "--json", *rest).stdout) for name, rest in asked.items()}


def write(record, scratch):
    terms = {"birth_date": "1945-03-04", "annual_amount": 800}
    events = [*messy_book(300), *immortals(200), heartbeat("2022-12-31")]
    events += [policy("widow", **terms, sex="F", contingent_on="p250", survivor_share=0.5)]
    events += [policy("late", **terms, payment_start_date="2025-01-01")]
    events = lines([*events, policy("sure", **terms, guarantee_end_date="2026-01-01")])
    (record / "events.jsonl.gz").write_bytes(gzip.compress(b"\n".join(events), mtime=0))
    (record / "offered.json").write_text(json.dumps(offered(events, scratch), indent=0) + "\n")
    text = json.dumps(figures(events, scratch))
    (record / "figures.json.gz").write_bytes(gzip.compress(text.encode(), mtime=0))
    with tarfile.open(record / "examples.tar.gz", "w:gz") as archive:
        for example in sorted(Path("examples").glob("*.py")):
            archive.add(example, example.name)


if __name__ == "__main__":
    (target := Path(sys.argv[1])).mkdir()
    with tempfile.TemporaryDirectory() as name:
        write(target, Path(name))
