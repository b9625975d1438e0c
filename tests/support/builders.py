"""Events, settings and results in a line each."""

import json
import random
import tomllib
from datetime import date, timedelta
from itertools import count
from pathlib import Path

import polars as pl
import pytest

from monitor.dates import to_day
from monitor.readers.files import InputFile
from monitor.readers.json_lines import read_json
from monitor.results.status import status
from monitor.runtimes.replay import replay
from monitor.settings import parse_settings
from monitor.settings.inputs import Inputs

BASE = """
start = 2020-01-01
[basis]
male = "soa:826"
female = "soa:825"
[reporting]
delay = "none"
"""
_ids = count()


def settings_with(toml="", **replaced):
    return parse_settings(tomllib.loads(BASE + toml) | replaced, Path("test.toml"))


def write_settings(folder, toml=""):
    path = folder / "monitor.toml"
    path.write_text(BASE + toml)
    return path


def event(kind, recorded="2020-01-01", **fields):
    head = {"type": kind, "event_id": f"e{next(_ids)}", "recorded_at": f"{recorded}T12:00:00Z"}
    return head | fields


def policy(policy_id, **fields):
    terms = {"birth_date": "1940-06-15", "sex": "M", "start_date": "2020-01-01"}
    return event("policy", policy_id=policy_id, **(terms | fields))


def death(life_id, day, **fields):
    return event("death", life_id=life_id, date_of_death=day, **({"recorded": day} | fields))


def heartbeat(day, source="admin"):
    return event("heartbeat", day, source=source, complete_through=day)


def lines(events):
    return [e if isinstance(e, bytes) else json.dumps(e).encode() for e in events]


def write_events(path, events):
    path.write_bytes(b"\n".join(lines(events)) + b"\n")
    return path


def batches_of(events, inputs=None):
    return read_json([b"\n".join(lines(events))], "test", inputs or Inputs())


def batch_of(events, inputs=None):
    (batch,) = batches_of(events, inputs)
    return batch


def reading_of(events, as_of=None, settings=None):
    day = as_of and to_day(date.fromisoformat(as_of))
    return replay(settings or settings_with(), batches_of(events, settings), day).reading


def read_file(path, content=None, toml="", extracted=date(2022, 1, 1)):
    """Its facts, in a fixed order, and its rejects."""
    if content is not None:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    batches = list(InputFile(path, Inputs.model_validate(tomllib.loads(toml)), extracted).batches())
    found = pl.concat(batch.facts for batch in batches).sort("life_id", "policy_id")
    return found, [reject for batch in batches for reject in batch.rejects]


def status_of_files(paths, settings, as_of=None, extracted=date(2024, 1, 1)):
    batches = (b for path in paths for b in InputFile(path, settings, extracted).batches())
    return status(replay(settings, batches, as_of and to_day(date.fromisoformat(as_of))).reading)


def status_of(events, as_of=None, settings=None):
    return status(reading_of(events, as_of, settings))


def immortals(lives=300):
    """Men of 85 who, with a heartbeat a year on, have long outlived their table."""
    return [policy(f"p{n}", birth_date="1935-01-01") for n in range(lives)]


def overdue_deaths():
    """As many deaths as the table expects of `immortals` in 2020, reported at the year's end."""
    days = (date(2020, 1, 5) + timedelta(10 * n) for n in range(36))
    return [death(f"p{n}", str(day), recorded="2020-12-31") for n, day in enumerate(days)]


def messy_book(lives, seed=1):
    """Policies, deaths, corrections, reversals and repeats, shuffled."""
    rng = random.Random(seed)
    events = []
    for n in range(lives):
        born = str(date(1925, 1, 1) + timedelta(rng.randrange(12_000)))
        terms = {"birth_date": born, "sex": rng.choice("MF"), "annual_amount": rng.randrange(9999)}
        events.append(policy(f"p{n}", **terms))
        if rng.random() < 0.05:
            events.append(policy(f"p{n}", recorded="2021-01-01", **terms, end_date="2021-06-30"))
        if rng.random() < 0.1:
            events.append(death(f"p{n}", str(date(2020, 1, 1) + timedelta(rng.randrange(1000)))))
            if rng.random() < 0.1:
                events.append(event("death_reversed", "2022-12-01", life_id=f"p{n}"))
    events += rng.sample(events, lives // 20)
    rng.shuffle(events)
    return events


def assert_matches(actual, expected, tolerance=1e-9, path="status"):
    """Every field of `expected` is in `actual`, numbers to within the tolerance."""
    if isinstance(expected, dict) and not path.endswith(".key"):
        for name, value in expected.items():
            assert_matches(actual[name], value, tolerance, f"{path}.{name}")
    elif isinstance(expected, list):
        assert len(actual) == len(expected), path
        for index, value in enumerate(expected):
            assert_matches(actual[index], value, tolerance, f"{path}[{index}]")
    elif isinstance(expected, float):
        assert actual == pytest.approx(expected, rel=min(tolerance, 1e-9), abs=tolerance), path
    else:
        assert actual == expected, path
