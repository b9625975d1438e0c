import gzip
import json
import os
from datetime import date

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.errors import InputError
from monitor.readers.census import Census
from monitor.readers.files import read_files
from monitor.readers.json_lines import read_message
from tests.support.builders import batch_of, death, lines, policy

HEADER = b"policy_id,birth_date,sex,start_date,date_of_death,annual_amount,scheme\n"
ROWS = [
    b"007,1940-06-15,M,2020-01-01,2021-03-04,1200.5,north\n",
    b'008,1950-01-31,F,2020-01-01,,,"south, east"\n',
]
CENSUS = HEADER + b"".join(ROWS)
MIDNIGHT = {"recorded_at": "2022-01-01T00:00:00Z"}


def read(path, content, extract_date=date(2022, 1, 1)):
    path.write_bytes(content)
    batches = list(read_files([path], extract_date))
    return pl.concat(b.facts for b in batches), [r for b in batches for r in b.rejects]


def test_a_census_row_is_a_policy_and_its_death(tmp_path):
    second = {"birth_date": "1950-01-31", "sex": "F", "attributes": {"scheme": "south, east"}}
    events = [
        policy("007", annual_amount=1200.5, attributes={"scheme": "north"}, **MIDNIGHT),
        policy("008", **second, **MIDNIGHT),
        death("007", "2021-03-04", **MIDNIGHT),
    ]
    found, rejects = read(tmp_path / "book.csv", CENSUS)
    assert found.drop("event_id").equals(batch_of(events).facts.drop("event_id"))
    assert not rejects


@pytest.mark.parametrize(
    "content",
    [
        b"\xef\xbb\xbf" + CENSUS,
        CENSUS.replace(b"\n", b"\r\n"),
        CENSUS.replace(b"\n", b"\r"),
        CENSUS.replace(b"\n", b"\n\n,,,,,,\n"),
        CENSUS.replace(b"date_of_death", b" Date of Death "),
        CENSUS.replace(b",M,", b", M ,"),
        gzip.compress(CENSUS, mtime=0),
    ],
    ids=["bom", "crlf", "cr", "blank rows", "header spelling", "padding", "gzip"],
)
def test_harmless_differences_give_the_same_facts(tmp_path, content):
    assert read(tmp_path / "a.csv", content)[0].equals(read(tmp_path / "b.csv", CENSUS)[0])


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        (b"9,15/06/1940,M,2020-01-01,,,x", "birth_date: should be a date"),
        (b"9,1940-06-15,M,2020-01-01,dead,,x", "date_of_death: should be a date"),
        (b"9,1940-06-15,,2020-01-01,,,x", "sex: is required"),
        (b'9,1940-06-15,M,2020-01-01,,"1,200",x', "annual_amount: should be a plain number"),
        (b"9,1940-06-15,M,2020-01-01,,1,200,x", "has 8 cells"),
        (b"9,1940-06-15,M,2020-01", "has 4 cells"),
        (b'9,1940-06-15,M,2020-01-01,,,"x', "stray quote"),
        (b"9,1940-06-15,M,2020-01-01,,,caf\xe9", "not UTF-8"),
    ],
)
def test_a_bad_row_costs_only_itself(tmp_path, row, reason):
    two_lines = ROWS[0].replace(b"north", b'"far\nnorth"')
    found, (reject,) = read(tmp_path / "book.csv", HEADER + two_lines + row + b"\n" + ROWS[1])
    assert found["life_id"].to_list() == ["007", "008", "007"]
    assert reject.where.endswith("book.csv line 4")
    assert reason in reject.reason
    assert reject.record == row.decode(errors="backslashreplace")


DATES = st.sampled_from(
    ["1940-06-15", "2020-02-29", "9999-12-31"] * 4
    + ["2021-02-29", "1799-12-31", "40-06-15", "1940-6-5"]
)


@given(
    policy_id=st.sampled_from(["p", "p", "0", "a\x01", "x" * 257]),
    dates=st.lists(DATES, min_size=3, max_size=3),
    sex=st.sampled_from("MFMFU"),
    amount=st.sampled_from(["0", "1e3", "2.5", "7", "-1", "nan", "inf", "1e16"]),
)
def test_a_census_accepts_just_what_events_accept(policy_id, dates, sex, amount):
    fields = dict(zip(["birth_date", "start_date", "end_date"], dates, strict=True), sex=sex)
    rows = [["policy_id", "annual_amount", *fields], [policy_id, amount, *fields.values()]]
    (batch,) = Census([",".join(row).encode() for row in rows], "test", 0)
    as_event = batch_of([policy(policy_id, annual_amount=float(amount), **fields)])
    stamps = ["event_id", "recorded_at"]
    assert batch.facts.drop(stamps).equals(as_event.facts.drop(stamps))


def test_with_no_extract_date_the_files_time_is_used_and_said(tmp_path, caplog):
    path = tmp_path / "book.csv"
    path.write_bytes(CENSUS)
    os.utime(path, (0, 1_700_000_000))
    (batch,) = read_files([path])
    assert batch.facts["recorded_at"].cast(pl.Datetime("us")).dt.date()[0] == date(2023, 11, 14)
    assert "2023-11-14" in caplog.text


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.csv", b"", "header has no policy_id"),
        ("a.csv", CENSUS.replace(b"sex", b"gender"), "line 1: the header has no sex"),
        ("a.csv", CENSUS.replace(b"scheme", b"Sex"), "names sex twice"),
        ("a.csv", CENSUS.decode().encode("utf-16"), "not UTF-8"),
        (
            "a.csv",
            CENSUS.replace(b"2020-01-01", b"1/1/2020"),
            "no usable record.*line 2: start_date",
        ),
        ("a.jsonl", b"hello\n", "no usable record.*line 1"),
        ("a.jsonl.gz", gzip.compress(b"\n".join(lines([policy("p")] * 9)))[:-9], "cut short"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unusable_file_is_refused(tmp_path, name, content, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path / name, content)


def test_a_message_may_be_one_event_over_several_lines():
    (batch,) = read_message(json.dumps(policy("p"), indent=2).encode(), "request")
    assert (len(batch.facts), batch.rejects) == (1, [])
