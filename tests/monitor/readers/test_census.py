import gzip
import io
import os
from datetime import date, timedelta

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.dates import iso
from monitor.errors import InputError, Undecided
from monitor.readers.files import InputFile
from monitor.settings.inputs import Inputs
from tests.support.builders import (
    batch_of,
    death,
    policy,
    read_file,
    settings_with,
    status_of_files,
)

HEADER = [
    "policy_id",
    "birth_date",
    "sex",
    "start_date",
    "date_of_death",
    "annual_amount",
    "scheme",
]
ROWS = [
    ["007", date(1940, 6, 15), "M", date(2020, 1, 2), date(2021, 3, 4), 1200.5, "Zürich"],
    ["008", date(1950, 1, 31), "F", date(2020, 1, 1), None, 12345.0, "south east"],
    ["009", date(1929, 12, 3), "F", date(1999, 11, 5), None, None, None],
]


def spelt(separator=",", day=str, number=str, null="", header=HEADER, sexes="MF", rows=ROWS):
    def text(value):
        if value in ("M", "F"):
            return sexes["MF".index(value)]
        return null if value is None else {date: day, float: number, str: str}[type(value)](value)

    return "".join(separator.join(map(text, row)) + "\n" for row in [header, *rows])


def on(pattern):
    return lambda day: day.strftime(pattern)


def typed(write):
    file = io.BytesIO()
    write(pl.DataFrame(ROWS, HEADER, orient="row"), file)
    return file.getvalue()


CLEAN = spelt()
VARIANTS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": spelt("\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "gzip": gzip.compress(CLEAN.encode()),
    "pipes": spelt(" | "),
    "declared separator": "sep=;\n" + spelt(";"),
    "continental": spelt(
        ";", on("%d.%m.%Y"), lambda x: f"{x:_.2f} €".replace(".", ",").replace("_", ".")
    ),
    "thousands": spelt(number=lambda x: f'"£{x:,.2f}"'),
    "swiss": spelt(number=lambda x: f"CHF {x:_}".replace("_", "'")),
    "day first": spelt(day=on("%d/%m/%Y")),
    "month first": spelt(day=on("%-m/%-d/%Y 12:00:00 AM")),
    "two-digit years": spelt(day=on("%d-%b-%y")),
    "compact": spelt(day=on("%Y%m%d"), null="NULL"),
    "timestamps": spelt(day=on("%Y-%m-%dT00:00:00.000+01:00"), null="NA"),
    "sas": spelt(day=lambda day: day.strftime("%d%b%Y").upper(), null="."),
    "words": spelt(day=on('"%A, %B %-d, %Y"'), null="n/a"),
    "serials": spelt(day=lambda day: str((day - date(1899, 12, 30)).days)),
    "never": CLEAN.replace("01,,", "01,9999-12-31,").replace("05,,", "05,1900-01-01,"),
    "headings": spelt(
        header=[
            "Policy No.",
            "DOB",
            "GENDER",
            "Start Date",
            "Date of Death",
            "Annual Pension (£)",
            "scheme",
        ]
    ),
    "sex in words": spelt(sexes=["male", "FEMALE"]),
    "sex in French": spelt(sexes="HF"),
    "sex in Spanish": spelt(sexes="HM"),
    "sex in ISO 5218": spelt(sexes="12"),
    "titles and totals": "Annuitants, March\n\n"
    + CLEAN.replace("\n008", "\n,,,,,,\n008")
    + "Total,,,,,13545.5,\n(3 rows)\n",
    "repeated header": CLEAN.replace("\n008", "\n" + ",".join(HEADER) + "\n008"),
    "ids kept as text": CLEAN.replace("007", '"=""007"""').replace("008", "'008"),
    "full-width digits": CLEAN.replace("1200.5", "\uff11\uff12\uff10\uff10.5"),
    "trailing cells dropped": CLEAN.replace("05,,,", "05"),
    "parquet": typed(pl.DataFrame.write_parquet),
    "excel": typed(lambda table, file: table.write_excel(file, position="B3")),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "book.csv"


def days(found, column):
    return [iso(day) for day in found.filter(type="policy")[column]]


def test_a_row_is_a_policy_and_its_death(path):
    stamp = {"recorded_at": "2022-01-01T00:00:00Z"}
    terms = {
        "start_date": "2020-01-02",
        "annual_amount": 1200.5,
        "attributes": {"scheme": "Zürich"},
    }
    events = [death("007", "2021-03-04", **stamp), policy("007", **terms, **stamp)]
    found, rejects = read_file(path, CLEAN)
    expected = batch_of(events).facts.drop("event_id", "listed")
    assert found.filter(life_id="007").drop("event_id", "listed").equals(expected)
    assert (len(found), rejects) == (4, [])


@pytest.mark.parametrize("name", VARIANTS)
def test_each_spelling_gives_the_clean_files_facts(path, name):
    found, rejects = read_file(path, VARIANTS[name])
    assert rejects == []
    assert found.equals(read_file(path, CLEAN)[0])


@given(
    st.lists(st.dates(date(1850, 1, 1), date(1999, 1, 1)), min_size=1, max_size=5),
    st.sampled_from(
        ["%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%Y/%m/%d", "%Y%m%d", "%d %B %Y", "%d.%m.%Y"]
    ),
)
def test_dates_are_read_rightly_or_not_at_all(tmp_path_factory, births, pattern):
    rows = [[str(n), born, "M", born + timedelta(4000)] for n, born in enumerate(births)]
    text = spelt(day=on(pattern), header=HEADER[:4], rows=rows)
    try:
        found, _ = read_file(tmp_path_factory.mktemp("d") / "book.csv", text)
    except Undecided:
        assert all(day.day <= 12 for row in rows for day in row[1::2])
    else:
        assert days(found, "birth_date") == [*map(str, births)]


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("cp1251", "Московская область"),
        ("cp932", "これは東京都の年金基金です。わたしたちは、まいにちデータをしらべています。"),
    ],
)
def test_other_scripts_are_recognised(path, encoding, name):
    text = CLEAN.replace("Zürich", name)
    assert read_file(path, text.encode(encoding))[0].equals(read_file(path, text)[0])


def test_too_little_text_to_tell_the_encoding_by_is_not_guessed_at(path):
    text = CLEAN.replace("Zürich", "北京市企业年金基金")
    with pytest.raises(Undecided, match=r"files\.encoding.*gb18030"):
        read_file(path, text.encode("gbk"))
    told = read_file(path, toml='[files]\nencoding = "gb18030"')
    assert told[0].equals(read_file(path, text)[0])


def test_an_excel_serial_before_march_1900_allows_for_the_leap_day_that_never_was(path):
    rows = (f"p{n},{serial},M,30000" for n, serial in enumerate([59, 61, -1, 1950]))
    text = "\n".join(["policy_id,birth_date,sex,start_date", *rows])
    found, (year_only,) = read_file(path, text)
    assert days(found, "birth_date") == ["1900-02-28", "1900-03-01", "1899-12-29"]
    assert year_only.where.endswith("line 5")


MINIMAL = "policy_id,birth_date,sex,start_date"


@pytest.mark.parametrize(
    ("text", "setting", "toml", "column", "value"),
    [
        (
            f"{MINIMAL}\na,01/02/1940,M,03/04/2010",
            "files.date_order",
            '[files]\ndate_order = "mdy"',
            "birth_date",
            "1940-01-02",
        ),
        (
            f"{MINIMAL}\na,15-Jun-15,M,2020-01-01",
            "census.born_from",
            "[census]\nborn_from = 1910",
            "birth_date",
            "1915-06-15",
        ),
        (
            f'{MINIMAL},amount\na,1940-01-01,M,2020-01-01,"1,200"',
            "files.decimal",
            '[files]\ndecimal = "."',
            "annual_amount",
            1200,
        ),
        (
            f"{MINIMAL}\na,1940-01-01,0,2020-01-01\nb,1940-01-01,1,2020-01-01",
            "census.male",
            "[census]\nmale = 1\nfemale = 0",
            "sex",
            "F",
        ),
        (
            f"{MINIMAL},died_when_dt\na,1940-01-01,M,2020-01-01,2021-01-01",
            "census.columns.date_of_death",
            '[census.columns]\ndate_of_death = "died_when_dt"',
            "listed",
            "dead",
        ),
        (
            f"{MINIMAL},status,exit date\na,1940-01-01,M,2020-01-01,X,2021-01-01",
            "census.died",
            '[census]\ndied = "X"',
            "listed",
            "dead",
        ),
        (
            "id,dob,sex,entry date,commencement\na,1940-01-01,M,2020-01-01,2021-01-01",
            "census.columns.start_date",
            '[census.columns]\nstart_date = "commencement"',
            "start_date",
            "2021-01-01",
        ),
        (
            "id,age,sex,start_date\na,65,M,2020-03-10",
            "census.columns.entry_age",
            '[census.columns]\nentry_age = "age"',
            "birth_date",
            "1954-09-10",
        ),
    ],
    ids=lambda value: value if str(value).startswith(("files.", "census.")) else "",
)
def test_what_stays_ambiguous_names_the_setting_that_settles_it(
    path, text, setting, toml, column, value
):
    with pytest.raises(Undecided, match=setting) as doubt:
        read_file(path, text)
    assert "book.csv" in str(doubt.value)
    found, rejects = read_file(path, text, toml)
    first = found.filter(type="policy")[column][0]
    assert (iso(first) if column.endswith("date") else first, rejects) == (value, [])


def test_a_file_that_mixes_day_first_and_month_first_is_not_guessed_at(path):
    rows = [
        f"{n},{born},M,2020-01-01"
        for n, born in enumerate(["25/01/1940", "01/25/1940", "02/03/1940"])
    ]
    with pytest.raises(Undecided, match="line 4"):
        read_file(path, "\n".join([MINIMAL, *rows]))


def test_a_status_with_an_exit_date(path):
    rows = {
        "a": "Deceased,2021-05-05",
        "b": "surrender,2021-06-06",
        "c": "In force,",
        "d": "other,",
        "e": "dead,",
    }
    text = f"{MINIMAL},Status,Exit date\n" + "".join(
        f"{n},1940-01-01,M,2020-01-01,{r}\n" for n, r in rows.items()
    )
    found, (undated,) = read_file(path, text)
    assert days(found, "end_date") == [None, "2021-06-06", None, None]
    assert found.filter(type="policy")["listed"].to_list() == [
        "dead",
        "alive",
        "alive",
        "exit_undated",
    ]
    assert [iso(day) for day in found["date_of_death"].drop_nulls()] == ["2021-05-05"]
    assert "says died" in undated.reason


def test_a_list_of_deaths_gives_deaths_alone(path):
    found, _ = read_file(path, "Policy number;Date of death;Name\n007;25/03/2021;Ng\n")
    assert found.select("type", "life_id", "date_of_death").rows() == [("death", "007", 18711)]


def test_ids_merge_only_by_a_configured_key(path):
    rows = [
        "a,1940-01-02,M,2020-01-01,QQ 12",
        "b,1940-01-02,M,2020-01-01,qq12",
        "c,1940-01-02,M,2020-01-01,",
        "d,1940-01-02,M,2020-01-01,",
    ]
    path.write_text("\n".join([f"{MINIMAL},NINO", *rows]))
    apart = status_of_files([path], settings_with(), "2020-12-31")
    merged = status_of_files([path], settings_with('[census]\nlife_key = ["nino"]'), "2020-12-31")
    assert (apart["book"]["lives"], apart["quality"]["possible_duplicate_lives"]) == (4, 2)
    assert (merged["book"]["lives"], merged["quality"]["possible_duplicate_lives"]) == (3, 0)
    assert merged["cohorts"][0]["expected"] == pytest.approx(
        apart["cohorts"][0]["expected"] * 3 / 4
    )


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        (b"9,1940-06-31,M,2020-01-01,,,x", "birth_date: is not a clear date"),
        (b"9,1940-06-15,M,2020-01-01,dead,,x", "date_of_death: is not a clear date"),
        (b"9,1940-06-15,,2020-01-01,,,x", "sex: is required"),
        (b"9,1940-06-15,U,2020-01-01,,,x", "sex: is not a known code"),
        (b"9,1940-06-15,M,2020-01-01,,lots,x", "annual_amount: should be a number"),
        (b"9,1940-06-15,M,2020-01-01,,1,200,x", "more cells"),
        (b"9,1940-06-15,M,2020-01", "start_date: is not a clear date"),
        (b"1.23457E+11,1940-06-15,M,2020-01-01,,,x", "rounded by a spreadsheet"),
        (b'9,1940-06-15,M,2020-01-01,,,"x', "stray quote"),
        (b"9,1940-06-15,M,2020-01-01,,,caf\xe9", "not text"),
        (b"9,1940-06-15,M,2020-01-01,,," + b"x" * 200_000, "longer than"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_row_costs_only_itself(path, row, reason):
    header, first, *rest = (
        CLEAN.replace("Zürich", '"Zürich\nWest"').replace("east", 'east"').encode().split(b"\n", 3)
    )
    found, (reject,) = read_file(path, b"\n".join([header, first, rest[0], row, rest[1]]))
    assert found["life_id"].to_list() == ["007", "007", "008", "009"]
    assert reject.where.endswith("book.csv line 4")
    assert reason in reject.reason


@given(
    policy_id=st.sampled_from(["p", "p", "0", "a\x01b", "x" * 257]),
    dates=st.lists(
        st.sampled_from(["1940-06-15", "2020-02-29"] * 4 + ["2021-02-29", "1799-12-31"]),
        min_size=3,
        max_size=3,
    ),
    sex=st.sampled_from("MFMFU"),
    amount=st.sampled_from(["0", "1e3", "2.5", "7", "-1", "inf", "1e16"]),
)
def test_a_census_accepts_just_what_events_accept(tmp_path_factory, policy_id, dates, sex, amount):
    fields = dict(zip(["birth_date", "start_date", "end_date"], dates, strict=True), sex=sex)
    path = tmp_path_factory.mktemp("c") / "book.csv"
    path.write_text(
        spelt(
            header=["policy_id", "annual_amount", *fields],
            rows=[[policy_id, amount, *fields.values()]],
        )
    )
    as_event = batch_of([policy(policy_id, annual_amount=float(amount), **fields)])
    own = ["event_id", "recorded_at", "listed"]
    assert InputFile(path, Inputs()).extract.batch.facts.drop(own).equals(as_event.facts.drop(own))


def test_with_no_extract_date_the_files_time_is_used_and_said(path):
    path.write_text(CLEAN)
    os.utime(path, (0, 1_700_000_000))
    file = InputFile(path, Inputs())
    assert iso(file.extract.day) == "2023-11-14" and "2023-11-14" in file.notes[-1]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (CLEAN.replace("sex", "kind"), "the header has no sex. Set census.columns.sex"),
        (CLEAN.replace("scheme", "sex"), "names sex twice"),
        (spelt(day=lambda day: "soon"), "no usable record.*line 2: start_date"),
        (gzip.compress(CLEAN.encode())[:-9], "cut short"),
        (VARIANTS["excel"][:-200], "damaged"),
        (VARIANTS["parquet"][:-20], "damaged"),
        (bytes(range(256)), "not text"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_an_unusable_file_is_refused(path, content, cause):
    with pytest.raises(InputError, match=cause):
        read_file(path, content)
