import base64
from datetime import date

import pytest

from monitor.dates import to_day
from tests.support.builders import batch_of, death, heartbeat, policy, settings_with, status_of

SETTINGS = settings_with('[census.columns]\nannual_amount = "PA"')
BORN, STARTED, DIED = (
    to_day(day) for day in (date(1940, 6, 15), date(2020, 1, 1), date(2021, 2, 3))
)
ROW = {"POL_NO": 7, "DOB": BORN, "GENDER": "male", "START_DATE": STARTED, "DOD": None, "PA": 1200.5}
A_DAY = 86_400_000


def change(op, row, day=date(2021, 6, 1), **source):
    images = {"before": row, "after": None} if op == "d" else {"before": None, "after": row}
    return {"op": op, **images, "source": {"ts_ms": to_day(day) * A_DAY, **source}}


def cohorts(events):
    result = status_of([*events, heartbeat("2022-01-01")], settings=SETTINGS)
    assert result["events"]["rejected"] == 0
    return result["cohorts"]


def with_schema(payload, **types):
    fields = [{"field": name, **kind} for name, kind in types.items()]
    return {"schema": {"fields": [{"field": "after", "fields": fields}]}, "payload": payload}


CENTS = base64.b64encode((120050).to_bytes(3)).decode()


@pytest.mark.parametrize(
    "envelope",
    [
        change("c", ROW),
        change("r", ROW | {"DOB": BORN * A_DAY, "START_DATE": STARTED * A_DAY * 1000}),
        change("u", ROW | {"DOB": "15/06/1940", "START_DATE": 20200101, "PA": "1200.50"}),
        {"payload": change("c", ROW | {"PA": {"scale": 2, "value": CENTS}})},
        with_schema(
            change("c", ROW | {"DOB": BORN * A_DAY * 10**6, "PA": CENTS}),
            DOB={"name": "io.debezium.time.NanoTimestamp"},
            PA={"name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "2"}},
        ),
    ],
    ids=["days", "timestamps", "text", "variable scale", "schema"],
)
def test_an_envelope_is_the_policy_that_its_row_describes(envelope):
    assert cohorts([envelope]) == cohorts([policy("7", annual_amount=1200.5)])


def test_a_death_its_correction_and_a_delete_in_any_order():
    alive = policy("7", annual_amount=1200.5)
    died = change("u", ROW | {"DOD": DIED}, lsn=9)
    assert cohorts([died, change("c", ROW, lsn=8)]) == cohorts([alive, death("7", "2021-02-03")])
    assert cohorts([change("u", ROW, lsn=10), died]) == cohorts([alive])
    assert cohorts([change("d", ROW, lsn=10), change("c", ROW, lsn=9)]) == cohorts(
        [alive | {"end_date": "2021-06-01"}]
    )


def test_a_table_of_deaths():
    alive, row = policy("7"), {"POL_NO": 7, "DOD": DIED}
    assert cohorts([alive, change("c", row)]) == cohorts([alive, death("7", "2021-02-03")])
    assert cohorts([alive, change("d", row, date(2021, 7, 1)), change("c", row)]) == cohorts(
        [alive]
    )


@pytest.mark.parametrize(
    ("envelope", "reason"),
    [
        (change("d", dict.fromkeys(ROW) | {"POL_NO": 7}), "REPLICA IDENTITY FULL"),
        (change("t", None), "op: should be"),
        (change("c", ROW | {"DOB": "01/02/1940"}), "birth_date: is not a clear date"),
        (change("c", ROW | {"DOB": 20 * A_DAY * 1000}), "send the envelope with its schema"),
        (change("c", ROW | {"PA": CENTS}), "annual_amount"),
        (change("c", ROW | {"GENDER": "\ud800"}), "malformed"),
        (change("c", {"id": 1}), "census.columns"),
        (change("c", ROW) | {"source": {}}, "ts_ms"),
        (change("c", ROW) | {"source": [1]}, "malformed"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_doubtful_envelope_is_set_aside_whatever_its_neighbours_suggest(envelope, reason):
    batch = batch_of([change("c", ROW | {"DOB": "25/12/1940"}), envelope], SETTINGS)
    (reject,) = batch.rejects
    assert len(batch.facts) == 1 and reject.where == "test line 2" and reason in reject.reason
