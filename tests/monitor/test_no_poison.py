"""Whatever a record holds, it is counted or set aside. It never stops the stream."""

import json

from hypothesis import given, settings
from hypothesis import strategies as st

from monitor.readers.batch import Batch
from monitor.results.status import status
from monitor.runtimes.replay import replay
from monitor.service.fact_lines import from_lines, to_lines
from tests.support.builders import (
    batch_of,
    death,
    event,
    heartbeat,
    policy,
    read_file,
    settings_with,
)

SETTINGS = settings_with(
    """
    [cohorts]
    by = ["age_band", "birth_cohort", "amount_band", "*"]
    amount_bands = [10]
    [scenarios]
    tables = [{ name = "a" }, { name = "b", multiplier = 2 }]
    [amounts]
    index = 0.25
    [capital.internal]
    scenarios = 2000
    """,
    reporting={},
    detectors=[
        {"name": "amounts", "rho": 0.8, "by": "amounts", "false_alarm_years": 1.0},
        {"name": "any", "direction": "both", "threshold": 0.001},
    ],
)
DAYS = ["1800-01-01", "2019-12-31", "2020-06-01", "2199-12-31", "9999-12-31"]
ODD = st.sampled_from(
    [
        None,
        True,
        0,
        -1,
        1,
        150,
        0.25,
        1e-300,
        1e15,
        10**30,
        "",
        "p",
        "*",
        "^a$",
        "é\x00",
        [],
        {},
        *DAYS,
    ]
)
CELL = {"sex": "M", "age_from": 70, "period_start": "2020-01-01", "period_end": "2020-12-31"}
ROW = {"policy_id": "r", "dob": "1940-01-01", "sex": "M", "start_date": "2020-01-01", "dod": None}
TERMS = [
    "annual_amount",
    "end_date",
    "escalation",
    "payment_start_date",
    "guarantee_end_date",
    "contingent_on",
]
OF_A_SCHEME = ["tranche", "amount_date", "effective_from", "observed_from", "spouse_share"]
OF_A_SCHEME += [
    "spouse_birth_date",
    "spouse_sex",
    "mortmon_lowest_amount",
    "mortmon_first_recorded",
]
TERMS += OF_A_SCHEME
RISING = {"escalation": -0.25, "annual_amount": 1e15, "spouse_share": 1}
COLUMNS = st.sampled_from(
    [*ROW, *TERMS, "*", "^.*$", "", "line", "cells", "status", "entry_age", "name"]
)


def changed(base, names):
    return st.dictionaries(st.sampled_from(names), ODD, max_size=2).map(lambda odd: base | odd)


RECORDS = st.one_of(
    changed(policy("q"), ["birth_date", "start_date", "life_id", *TERMS]),
    changed(policy("p", **RISING), ["birth_date", "start_date", *TERMS]),
    changed(policy("z", **RISING, start_date=DAYS[-1]), ["birth_date", *TERMS]),
    st.dictionaries(COLUMNS, ODD, max_size=2).map(lambda odd: policy("a", attributes=odd)),
    changed(death("p", "2020-06-01"), ["date_of_death", "source", "cause", "notified_date"]),
    changed(
        event("experience", **CELL, deaths=1, exposure=9), [*CELL, "age_to", "deaths", "exposure"]
    ),
    st.builds(
        lambda op, odd: {
            "op": op,
            "before": ROW | odd,
            "after": ROW | odd,
            "ts_ms": 1_600_000_000_000,
        },
        st.sampled_from("cud"),
        st.dictionaries(COLUMNS, ODD, max_size=2),
    ),
)


@settings(max_examples=200)
@given(st.lists(RECORDS, min_size=1, max_size=4))
def test_odd_records(records):
    batch = batch_of([policy("p"), heartbeat("2020-12-31"), *records], SETTINGS)
    assert len(batch.facts) + len(batch.rejects) >= 2 + len(records)
    stored = from_lines(to_lines(batch.facts))
    assert stored.equals(batch.facts)
    result = status(replay(SETTINGS, [Batch(stored)]).reading)
    assert json.loads(json.dumps(result, allow_nan=False))["book"]["lives"] >= 1


def test_headings_are_never_taken_for_patterns(tmp_path):
    text = "policy_id,birth_date,sex,start_date,*,^.*$\np,1940-01-01,M,2020-01-01,a,b\n"
    assert json.loads(read_file(tmp_path / "a.csv", text)[0]["attributes"][0]) == {
        "*": "a",
        "^.*$": "b",
    }
    text = "year,age,sex,deaths,exposure,*\n2020,70,M,1,9,a\n"
    assert json.loads(read_file(tmp_path / "b.csv", text)[0]["attributes"][0]) == {"*": "a"}
