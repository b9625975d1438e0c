"""Real files as their publishers laid them out, against totals worked out here by other means."""

import csv
import json
import math
import re
import tomllib
import zipfile
from collections import Counter
from datetime import date
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from monitor.bases.table_files import open_table
from monitor.bases.tables import life_table
from tests.support.builders import policy, settings_with, status_of, status_of_files
from tests.support.servers import mortmon


@pytest.fixture
def data(shared):
    return shared / "data"


def rows_of(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def hmd(path):
    table = pd.read_csv(path, sep=r"\s+", skiprows=2)
    return table.assign(Age=table["Age"].astype(str).str.rstrip("+").astype(int)).set_index(
        ["Year", "Age"]
    )


def cmi(path):
    table = pd.read_csv(path, skiprows=4, index_col=0).iloc[:90]
    return table.set_axis(range(11, 101)).set_axis(range(1947, 2006), axis=1).astype(float)


def test_the_french_portfolio_gives_a_result_and_its_known_faults(data, tmp_path):
    path, config = data / "individual/freptfpermdis_born_before_1950.csv", tmp_path / "m.toml"
    rows = rows_of(path)
    mortmon("init", path, "--output", config)
    config.write_text(
        re.sub(
            r"(?s)start = 2005-01-01.*?\[census\]",
            "start = 1995-01-01\n[census]",
            config.read_text(),
        )
    )
    checked = mortmon("check", path, "--config", config, "--json")
    report = json.loads(checked.stdout)
    quality, details = report["quality"], {f["code"]: f["detail"] for f in report["findings"]}

    assert quality["missing_exit_dates"] == 4422
    # Of the 936 rows that repeat an id, a few are a later spell of the same person.
    spells = {}
    for row in rows:
        spells.setdefault((row["PolicyID"], row["BirthDate"], row["Gender"]), set()).add(
            (row["EntryDate"], row["ExitDate"] if row["ExitDate"][:1].isdigit() else "9")
        )
    later = sum(a[1] <= b[0] for own in spells.values() for a, b in pairwise(sorted(own)))
    assert later == 2
    assert (quality["repeated_rows"], quality["conflicting_rows"]) == (813, 936 - 813 - later)
    (impossible,) = (f["examples"] for f in report["findings"] if f["code"] == "impossible_dates")
    assert impossible == [row["PolicyID"] for row in rows if row["ExitDate"] > "2100"]
    new_year = {row["PolicyID"] for row in rows if row["BirthDate"].endswith("01-01")}
    heap = int(
        re.match(r"([\d,]+) on 1 January", details["heaped_birth_dates"])[1].replace(",", "")
    )
    assert (
        abs(heap - len(new_year)) <= 123
        and "1 on a system's zero date" in details["heaped_birth_dates"]
    )
    assert report["first_entry"].startswith("1976") and min(report["deaths_by_year"]) == "1999"
    assert details["years_short_of_deaths"].startswith("1995, 1996, 1997, 1998, 1999")
    assert "no annual_amount column" in checked.stderr

    result = json.loads(mortmon("replay", path, "--config", config, "--json").stdout)
    dead = {row["PolicyID"] for row in rows if row["ExitStatus"] == "deceased"}
    assert result["book"]["lives"] == len({row["PolicyID"] for row in rows})
    assert result["cohorts"][0]["deaths"] + quality["deaths_outside_cover"] == len(dead)
    assert result["quality"] == quality


def test_a_census_with_a_status_and_an_age_at_entry(data):
    path = data / "individual/census_dat_SIMULATED.csv"
    chosen = settings_with(
        '[census.columns]\nentry_age = "age"\nannual_amount = "premium"', start=date(2005, 1, 1)
    )
    whole = status_of_files([path], chosen, "2020-12-31")["cohorts"][0]
    rows = rows_of(path)
    spans = (
        (date.fromisoformat(r["term_date"] or "2020-12-31"), date.fromisoformat(r["issue_date"]))
        for r in rows
    )
    assert whole["exposure_years"] == pytest.approx(
        sum((a - b).days + 1 for a, b in spans) / 365.25
    )
    assert whole["deaths"] == Counter(row["status"] for row in rows)["Death"] == 1816
    assert whole["deaths_amount"] == sum(
        float(r["premium"]) for r in rows if r["status"] == "Death"
    )


def test_the_cmi_assured_lives_against_uk_males(data):
    population = {
        half: str(data / f"hmd/GBR_NP.{half.title()}_1x1.txt") for half in ("deaths", "exposures")
    }
    chosen = settings_with(
        "[training]\nstart = 1950-01-01\nend = 1969-12-31\n"
        "[cohorts]\nage_bands = [50, 60, 70, 80, 90]",
        start=date(1970, 1, 1),
        basis={"male": population, "female": population},
        detectors=[
            {"name": "down", "rho": 1 / 1.15, "threshold": 7},
            {"name": "up", "rho": 1.15, "threshold": 7},
        ],
    )
    paths = [data / "aggregate/CMI_Deaths.csv", data / "aggregate/CMI_Exposures.csv"]
    result = status_of_files(paths, chosen)
    whole, bands = result["cohorts"][0], result["cohorts"][2:6]
    assert [round(band["level"], 3) for band in bands] == [0.630, 0.661, 0.744, 0.806]
    assert [band["detectors"]["down"]["first_alarm"][:4] for band in bands] == [
        "1973",
        "1971",
        "1974",
        "1979",
    ]
    assert [band["detectors"]["up"]["first_alarm"] for band in bands] == [None] * 4
    deaths, initial = (cmi(path).loc[:, 1970:] for path in paths)
    central = initial - deaths / 2
    assert whole["deaths"] == deaths[central > 0].sum().sum()
    assert whole["exposure_years"] == pytest.approx(central[central > 0].sum().sum())
    assert (result["as_of"], result["events"]["rejected"]) == ("2005-12-31", 0)


def test_a_long_file_of_deaths_and_exposure(data):
    path = data / "aggregate/EWMaleData.csv"
    result = status_of_files(
        [path], settings_with('[cohorts]\nby = ["sex"]', start=date(1961, 1, 1))
    )
    (_, men), rows = result["cohorts"], rows_of(path)
    assert (men["key"], men["deaths"]) == ({"sex": "M"}, sum(int(row["Dxt"]) for row in rows))
    assert men["exposure_years"] == pytest.approx(sum(float(row["Ext"]) for row in rows))


def test_hmd_files_of_two_countries_together(data):
    paths = sorted(data.glob("hmd/*s_1x1.txt"))
    result = status_of_files(
        paths, settings_with('[cohorts]\nby = ["population", "sex"]', start=date(1921, 1, 1))
    )
    found = {tuple(cohort["key"].values()): cohort for cohort in result["cohorts"][1:]}
    for code, country in {"AUS": "Australia", "GBR_NP": "United Kingdom"}.items():
        deaths, exposure = (
            hmd(data / f"hmd/{code}.{half}_1x1.txt") for half in ("Deaths", "Exposures")
        )
        for sex in ("Female", "Male"):
            cohort = found[country, sex[0]]
            assert cohort["deaths"] == pytest.approx(deaths[sex][exposure[sex] > 0].sum())
            assert cohort["exposure_years"] == pytest.approx(exposure[sex].sum())


def test_a_population_on_its_own_rates_expects_its_own_deaths(data):
    paths = {half: data / f"hmd/AUS.{half.title()}_1x1.txt" for half in ("deaths", "exposures")}
    own = {half: str(path) for half, path in paths.items()}
    chosen = settings_with(start=date(1921, 1, 1), basis={"male": own, "female": own})
    cohorts = status_of_files(paths.values(), chosen)["cohorts"][1:]
    ratios = [c["actual_to_expected"] for c in cohorts if c["key"]["age_band"] != "90+"]
    assert ratios == pytest.approx([1] * 8, rel=1e-9)


def test_weekly_stmf_deaths(data):
    path = data / "hmd/GBRTENWstmfout.csv"
    chosen = settings_with("[cohorts]\nage_bands = [15, 65, 75, 85]", start=date(2010, 1, 1))
    result = status_of_files([path], chosen)
    table = pd.read_csv(path).query("Sex != 'b'")
    assert (result["as_of"], result["cohorts"][0]["deaths"]) == ("2023-12-31", table["Total"].sum())
    men, oldest = table.query("Sex == 'm'"), result["cohorts"][-1]
    assert oldest["key"] == {"sex": "M", "age_band": "85+"}
    assert oldest["exposure_years"] == pytest.approx((men["85+"] / men["85+.1"]).sum())


ENGLAND = """
[cohorts]
age_bands = [15, 65, 75, 85]
[training]
start = 2010-01-01
end = 2018-12-30
fit = {}
[[detectors]]
name = "up"
rho = 1.15
threshold = 5
"""


def elderly_in_england(data, fit):
    chosen = settings_with(ENGLAND.format(["level", "trend", *fit]), start=date(2018, 12, 31))
    result = status_of_files([data / "hmd/GBRTENWstmfout.csv"], chosen)
    groups = [c for c in result["cohorts"][1:] if c["key"]["age_band"] not in ("0-14", "15-64")]
    assert len(groups) == 6
    weeks = [
        date.fromisoformat(c["detectors"]["up"]["first_alarm"]).isocalendar()[:2] for c in groups
    ]
    return weeks, groups, {notice["code"] for notice in result["notices"]}


def test_england_and_wales_alarms_in_a_normal_january_and_is_told_why(data):
    weeks, _, notices = elderly_in_england(data, [])
    assert max(weeks) <= (2019, 2)
    assert {"seasons_needed", "dispersion_needed"} <= notices


def test_with_seasons_and_dispersion_england_and_wales_alarms_only_at_the_pandemic(data):
    weeks, groups, notices = elderly_in_england(data, ["seasons", "dispersion"])
    assert (2020, 14) <= min(weeks) <= max(weeks) <= (2020, 16)
    assert all(group["dispersion"] > 5 for group in groups)
    assert not {"seasons_needed", "dispersion_needed"} & notices


def test_init_turns_seasons_and_dispersion_on_for_weekly_deaths_and_not_for_yearly(data):
    weekly = tomllib.loads(mortmon("init", data / "hmd/GBRTENWstmfout.csv").stdout)
    assert (weekly["training"]["fit"], weekly["start"]) == (
        ["seasons", "dispersion"],
        date(2013, 1, 1),
    )
    assert "training" not in tomllib.loads(
        mortmon("init", data / "aggregate/EWMaleData.csv").stdout
    )


def table_in(data, name, sex="M", sheet=None, **options):
    return life_table(open_table(name, data, sheet), sex, **options)


def test_an_hmd_life_table(data):
    reference, table = (
        hmd(data / "hmd/GBR_NP.mltper_1x1.txt"),
        table_in(data, "hmd/GBR_NP.mltper_1x1.txt"),
    )
    assert (table.years, table.first_year) == ("calendar", 1922)
    assert table.q[:110].T.ravel().tolist() == reference.query("Age < 110")["qx"].tolist()
    for column in ("mx", "lx"):
        other = table_in(data, "hmd/GBR_NP.mltper_1x1.txt", column=column, year=2016)
        assert other.q[60:90, 0] == pytest.approx(table.q[60:90, -1], rel=3e-3)


@pytest.mark.parametrize("table_id", [825, 826, 2360, 2364, 2365, 2704, 428])
def test_xtbml_files(data, table_id):
    text = (data / f"tables/t{table_id}.xml").read_text(encoding="utf-8-sig")
    printed = [float(value) for value in re.findall(r">([0-9.E-]+)</Y>", text)]
    table = table_in(data, f"tables/t{table_id}.xml")
    total = table.q[table.first_age : table.last_age + 1].sum() + np.nansum(
        0 if table.select is None else table.select
    )
    assert total == pytest.approx(sum(q for q in printed if q < 1))


@pytest.mark.parametrize(
    ("sheet", "xml"),
    [
        ("t17.csv", "soa:17"),
        ("t428.csv", "tables/t428.xml"),
        ("freTGH05.csv", "tables/t1578.xml"),
        ("freTGF05.csv", "tables/t1577.xml"),
    ],
)
def test_a_sheet_and_an_xtbml_file_of_the_same_table_agree(data, sheet, xml):
    one, other = table_in(data, f"tables/{sheet}"), table_in(data, xml)
    assert (one.years, one.first_year if one.q.shape[1] > 1 else 0) == (
        other.years,
        other.first_year,
    )
    np.testing.assert_allclose(one.q[:110], other.q[:110], atol=1e-12)
    np.testing.assert_equal(one.select, other.select)


@pytest.mark.parametrize(
    ("sex", "rises"), [("F", [3.1, 4.7, 7.6, 13.2]), ("M", [3.7, 5.7, 9.1, 15.4])]
)
def test_the_french_generational_tables_give_loisels_pension_values(data, sex, rises):
    tables = {"male": str(data / "tables/t1578.xml"), "female": str(data / "tables/t1577.xml")}
    chosen = settings_with(start=date(2006, 1, 1), basis=tables)
    for age, rise in zip([55, 65, 75, 85], rises, strict=True):
        life = policy("p", sex=sex, birth_date=f"{2006 - age}-01-01", start_date="2006-01-01")
        capital = status_of([life], "2006-01-01", chosen)["capital"]
        assert 100 * capital["standard"]["scr"] / capital["best_estimate"] == pytest.approx(
            rise, abs=0.15
        )


def test_the_ons_workbook(data):
    name = "tables/nationallifetables3yearuk.xlsx"
    # The life expectancies at birth that the first sheet prints beside its rates.
    for sex, printed in {"M": 79.37, "F": 83.06}.items():
        survival = np.cumprod(1 - table_in(data, name, sex).q[:, 0])
        assert survival.sum() + 0.5 == pytest.approx(printed, abs=0.02)
    with zipfile.ZipFile(data / name) as archive:
        tabs = re.findall(r'<sheet name="(\d{4}-\d{4})"', archive.read("xl/workbook.xml").decode())
    at_70 = [table_in(data, name, sheet=tab).q[70, 0] for tab in tabs]
    assert len(set(at_70)) == 38 and at_70[-1] > 2 * at_70[0]


def test_the_austrian_table_with_its_damped_trend(data):
    path = data / "tables/Austria_Annuities_AVOe2005R.csv"
    trend = {
        "scale": str(path),
        "column": "trendM",
        "base_year": 2001,
        "form": "exponential",
        "damping_years": 100,
    }
    male = {"table": str(path), "column": "qx2001", "improvement": trend}
    chosen = settings_with(basis={"male": male, "female": {"table": str(path), "column": "qy2001"}})
    row = pd.read_csv(path, skiprows=2, index_col=0).loc[79]
    q = row["qx2001"] * math.exp(-row["trendM"] * 100 * math.atan(19 / 100))
    whole = status_of([policy("p")], "2020-01-01", chosen)["cohorts"][0]
    assert whole["expected"] == pytest.approx(-math.log(1 - q) / 365.25)


def test_the_euro_curve_from_the_workbook_or_a_sheet(data):
    plain = data / "rates/eiopa_eur_20221231_no_va.csv"
    workbook = {
        "file": str(data / "rates/EIOPA_RFR_20221231_Term_Structures.xlsx"),
        "column": "Euro",
    }
    factors = [(1 + float(row["spot_rate"])) ** -int(row["maturity"]) for row in rows_of(plain)]
    for curve in (str(plain), workbook):
        assert settings_with(capital={"curve": curve}).capital.discount[1:151] == pytest.approx(
            factors
        )
