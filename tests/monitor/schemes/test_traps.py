"""Ordinary mistakes that would give a wrong number in silence."""

import random
import tomllib
from datetime import date
from itertools import combinations
from pathlib import Path

import polars as pl
import pytest

from monitor.cli.init.proposal import propose
from monitor.demo.records import extract
from monitor.errors import InputError, Undecided
from monitor.readers.files import InputFile
from monitor.settings import parse_settings
from monitor.settings.inputs import CensusColumns, Inputs
from tests.support.builders import policy, read_file, settings_with, status_of, status_of_files
from tests.support.schemes import notices_in, scheme_of, status_of_census

REQUIRED = {
    "policy_id": "a,b,c,d",
    "birth_date": "1941-03-17,1938-11-23,1965-01-13,1950-05-05",
    "sex": "M,F,M,F",
    "start_date": "2006-04-13,2003-12-15,2010-01-01,2012-01-01",
}
OPTIONAL = {
    "life_id": "a,b,c,d",
    "entry_age": "65,65,44,61",
    "end_date": ",2021-02-14,,2021-03-01",
    "date_of_death": ",2021-02-14,,",
    "status": "Active,Deceased,DEF,TVO",
    "annual_amount": "1000,2000,3000,",
    "cause": ",C50,,",
    "escalation": "3%,3%,,0",
    "payment_start_date": ",,2030-01-13,",
    "guarantee_end_date": ",2025-01-01,,",
    "contingent_on": ",,,a",
    "survivor_share": ",,,0.5",
    "tranche": "A,A,,B",
    "normal_retirement_date": "2006-03-17,,2030-01-13,",
    "amount_date": "2022-04-01,,,",
    "effective_from": "2021-01-01,,2020-06-01,",
    "observed_from": ",2020-06-01,,",
    "spouse_share": "0.5,0.5,,",
    "spouse_amount": "500,,0,",
    "spouse_birth_date": "1944-01-01,,1966-01-01,",
    "spouse_sex": "F,,M,",
    "notified_date": ",2021-03-01,,",
}
# These decide between them how a row's exit, death and first payment are read.
ENTANGLED = ["end_date", "date_of_death", "status", "payment_start_date", "normal_retirement_date"]


def subsets():
    """Every subset of the entangled columns, each of all alone, and others at random."""
    rng = random.Random(1)
    for size in range(len(ENTANGLED) + 1):
        yield from combinations(ENTANGLED, size)
    yield from ([name] for name in OPTIONAL)
    yield from (rng.sample(list(OPTIONAL), rng.randint(3, len(OPTIONAL))) for _ in range(40))


def census(names):
    columns = REQUIRED | {name: OPTIONAL[name] for name in names}
    return pl.DataFrame({name: cells.split(",") for name, cells in columns.items()})


def test_no_subset_of_the_optional_columns_ends_in_a_traceback(tmp_path):
    assert {*REQUIRED, *OPTIONAL} == set(CensusColumns.model_fields)
    for names in subsets():
        found = status_of_census(tmp_path, census(names))
        assert found["reconciliation"]["read"]["rows"] == 4, names
    for names in combinations(OPTIONAL, 2):
        found, rejects = read_file(tmp_path / "book.csv", census(names).write_csv())
        assert len(found.filter(type="policy")) + len(rejects) == 4, names


def test_a_status_beside_a_date_of_death_is_a_check_on_it(tmp_path):
    rows = census(["status", "date_of_death"])
    found = status_of_census(tmp_path, rows)
    assert (found["book"]["deaths"], found["quality"]["missing_exit_dates"]) == (1, 1)
    undated = rows.with_columns(date_of_death=None)
    assert status_of_census(tmp_path, undated)["events"]["rejected"] == 1
    marital = rows.with_columns(status=pl.Series(["Married", "Single", "Single", "Divorced"]))
    assert status_of_census(tmp_path, marital)["book"]["lives"] == 4


def test_unknown_codes_get_lists_that_can_be_pasted(tmp_path):
    rows = census(["end_date"]).with_columns(status=pl.Series(["P1", "X9", "PEN", "TVO"]))
    with pytest.raises(Undecided) as doubt:
        read_file(tmp_path / "book.csv", rows.write_csv())
    advice = str(doubt.value).partition(". Set ")[2].replace(", and ", "\n")
    assert tomllib.loads(advice) == {
        "census": {"died": ["X9"], "in_force": ["P1", "PEN"], "left": ["TVO"]}
    }
    assert "move any of X9" in str(doubt.value)
    assert read_file(tmp_path / "book.csv", toml=advice)[0]["date_of_death"].count() == 1


def test_a_likely_heading_over_other_values_stays_an_attribute(tmp_path):
    columns = {"Spouse Pension": "Y,N,Y,N", "Increase %": "RPI,CPI,RPI,CPI", "Notified": "1,0,0,1"}
    rows = census([]).with_columns(pl.Series(n, cells.split(",")) for n, cells in columns.items())
    rows.write_csv(tmp_path / "book.csv")
    file = InputFile(tmp_path / "book.csv", Inputs())
    assert set(file.extract.layout.attributes) == set(columns) and not file.extract.batch.rejects
    assert sum("values do not fit" in note for note in file.notes) == 3


@pytest.mark.parametrize(
    ("table", "advice"),
    [
        ("soa:2581", 'age_basis = "nearest"'),
        ({"table": "soa:2581", "age_basis": "nearest"}, None),
        ({"table": "soa:2581", "age_rating": 0.5}, None),
        ({"table": "soa:826", "age_basis": "nearest"}, None),
        ("Age (nearest birthday),qx", 'age_basis = "nearest"'),
        ("Rates by age next birthday\nAge,qx", "age_rating = 1"),
        ("Age,qx", None),
    ],
)
def test_a_table_that_states_another_age_basis_gets_a_notice(tmp_path, table, advice):
    if "qx" in table:
        (tmp_path / "q.csv").write_text(table + "\n79,0.1\n80,0.3\n")
        table = str(tmp_path / "q.csv")
    chosen = settings_with(basis={"male": table, "female": "soa:825"})
    found = notices_in(status_of([policy("p")], "2020-12-31", chosen)).get("age_basis")
    assert (found is None) if advice is None else (advice in found)


@pytest.mark.parametrize("by", [["region"], ["sex", "age"], ["DOB"]])
def test_a_cohort_name_that_no_life_has_gets_a_notice(tmp_path, by):
    rows = census(["date_of_death"]).rename({"birth_date": "DOB"})
    found = status_of_census(tmp_path, rows, cohorts={"by": by})
    assert by[-1] in notices_in(found)["unknown_attribute"]


def proposal(tmp_path, rows, name="book.csv"):
    (tmp_path / name).write_text(rows if isinstance(rows, str) else rows.write_csv())
    text = propose([tmp_path / name], None)[0]
    return text, tomllib.loads(text)


def test_init_never_takes_a_column_for_what_its_values_cannot_be(tmp_path):
    text, found = proposal(tmp_path, "Policy,Gender,Issue_Age,Smoker,Duration\n1,F,61,No,1\n")
    assert "Smoker" not in text and "Duration" not in text and not found["census"]["columns"]
    text, _ = proposal(tmp_path, census([]).rename({"start_date": "Beginning"}))
    assert "is start_date" not in text and "# CHECK: " in text.split('start_date = "Beginning"')[0]


def test_inits_proposal_for_a_scheme_can_be_used_as_it_is(tmp_path):
    rows = extract(scheme_of(20_000), date(2024, 12, 31)).drop("Escalation %", "Dependant DOB")
    text, found = proposal(tmp_path, rows, "scheme_20241231.csv")
    assert (found["start"], found["census"]["extract_date"]) == (
        date(2015, 1, 1),
        date(2024, 12, 31),
    )
    # Its standard error is 0.007 for so many lives.
    assert found["amounts"] == {"index": pytest.approx(0.03, abs=0.021), "increase_day": "01-01"}
    assert found["census"]["deferred"] == ["Deferred"] and "spouses" in found["capital"]
    assert "`by` too: Member Status" not in text
    chosen = parse_settings(found, Path())
    result = status_of_files([tmp_path / "scheme_20241231.csv"], chosen, None, date(2024, 12, 31))
    assert set(notices_in(result)) <= {"deaths_outside_cover"}


def test_init_points_to_a_column_that_tells_rows_apart_or_looks_like_the_pension(tmp_path):
    rows = extract(scheme_of(50), date(2020, 1, 31))
    text, _ = proposal(tmp_path, rows.rename({"Tranche": "Slice", "Gross Pension": "Gross PA"}))
    assert '# tranche = "Slice"' in text and '# annual_amount = "Gross PA"' in text


def test_a_date_of_leaving_service_is_not_taken_for_an_exit(tmp_path):
    rows = extract(scheme_of(50, deferred=0), date(2020, 1, 31))
    rows = rows.with_columns(pl.lit(date(1970, 1, 1)).alias("Date of Leaving"))
    with pytest.raises(InputError, match='end_date = ""'):
        status_of_census(tmp_path, rows)
