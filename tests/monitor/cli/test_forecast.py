import json
import math
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from engine.creditrisk.model import Parameters
from engine.projection import poisson
from engine.projection.surfaces import Experience
from examples import australian_backtest
from monitor.cli.main import app
from monitor.cli.study_files import read_history
from monitor.errors import InputError
from monitor.readers.grouped.history import Wanted
from monitor.settings.inputs import Inputs
from monitor.studies.age_groups import AgeGroup
from monitor.studies.model_file import Factor, FittedModel, save_model
from tests.support.builders import policy, write_events
from tests.support.experiences import by_chance, exact, gompertz, write_long
from tests.support.servers import mortmon

AGES = np.arange(60, 91)
EVERYTHING = Wanted((0, 9999), 0, 110)


@pytest.fixture
def run(capsys):
    def command(*arguments, as_json=True):
        app([*map(str, arguments), *["--json"] * as_json], standalone_mode=False)
        printed = capsys.readouterr().out
        return json.loads(printed, parse_constant=pytest.fail) if as_json else printed

    return command


@pytest.fixture
def steady(tmp_path):
    """Men of 60 to 90 in 1990-2009, whose forces fall by exp(-0.02) a year."""
    return write_long(tmp_path / "steady.csv", exact(gompertz(AGES, range(20)), 1e7))


def only(rows, **wanted):
    (row,) = (row for row in rows if wanted.items() <= row.items())
    return row


def settings_on(basis, start):
    path = basis.with_name("monitor.toml")
    tables = f'male = "{basis.name}"\nfemale = "{basis.name}"'
    path.write_text(f'start = {start}\n[basis]\n{tables}\n[reporting]\ndelay = "none"\n')
    return path


def expected_of_one(run, basis, age, year, sex="M"):
    """The force that the monitor gives a life of that age throughout that year."""
    life = policy("p", birth_date=f"{year - age}-01-01", start_date=f"{year}-01-01", sex=sex)
    book = write_events(basis.with_name("life.jsonl"), [life])
    config = settings_on(basis, f"{year}-01-01")
    status = run("replay", "--config", config, "--as-of", f"{year}-04-10", book)
    days = (date(year, 4, 10) - date(year, 1, 1)).days + 1
    return status["cohorts"][0]["expected"] * 365.25 / days


def test_the_basis_gives_the_monitor_the_forecasts_rates(run, steady, tmp_path):
    # A name that would otherwise mark the years as those of birth.
    basis = tmp_path / "cohort generation.csv"
    printed = mortmon(
        "forecast", steady, "--method", "p-spline-cohort", "--to", 2019, "--output", basis
    )
    assert "Life expectancy on 1 January: men" in printed.stdout

    def force(age, year):
        return math.exp(-10.3 + 0.1 * age - 0.02 * (year - 1990))

    for age, year, wanted in [
        (70, 2025, force(70, 2025)),
        (90, 1995, force(90, 1995)),
        (45, 2025, force(60, 2025)),  # below the first age
        (70, 1980, force(70, 1990)),  # before the first year
        (70, 2150, force(70, 2079)),  # after 2019 + 120 - 60
    ]:
        assert expected_of_one(run, basis, age, year) == pytest.approx(wanted, rel=1e-4)
    odds = [math.log(math.expm1(force(age, 2025))) for age in range(81, 91)]
    slope = sum((n - 4.5) * z for n, z in enumerate(odds)) / 82.5
    for age, counts_as in [(100, 100), (123, 120)]:
        wanted = math.log1p(math.exp(sum(odds) / 10 + slope * (counts_as - 85.5)))
        assert expected_of_one(run, basis, age, 2025) == pytest.approx(wanted, rel=1e-4)


def test_age_groups_become_single_ages_that_keep_each_groups_deaths(run, tmp_path):
    def force(age):
        return math.log1p(math.exp(-2.3 + 0.11 * (min(age, 120) - 85)))

    def central(first, last):
        alive, lived = 1.0, 0.0
        for age in range(first, last + 1):
            dying = alive * (1 - math.exp(-force(age)))
            alive, lived = alive - dying, lived + dying / force(age)
        return (1 - alive) / lived

    bands = np.array([[60, 69], [70, 74], [75, 79], [80, 84], [85, 150]])
    exposure = np.full((5, 8), 1e8)
    men = Experience(bands, 2000, exposure * [[central(*band)] for band in bands], exposure)
    women = replace(men, deaths=men.deaths * 0.7)
    files = write_long(tmp_path / "m.csv", men), write_long(tmp_path / "f.csv", women, "F")
    basis = tmp_path / "basis.csv"
    run("forecast", *files, "--method", "trend", "--to", 2008, "--output", basis)
    for age in (60, 74, 99):
        assert expected_of_one(run, basis, age, 2020) == pytest.approx(force(age), rel=1e-5)
    status = run("replay", "--config", settings_on(basis, "2000-01-01"), *files)
    assert [cohort["actual_to_expected"] for cohort in status["cohorts"]] == pytest.approx(
        [1] * len(status["cohorts"]), rel=1e-5
    )


def test_rates_and_life_expectancy(run, tmp_path):
    level = write_long(tmp_path / "level.csv", exact(np.full((51, 6), 0.25), 1e7))
    found = run("forecast", level, "--max-age", 110, "--to", 2000)
    assert (found["method"], found["years"], found["converged"]) == (
        "lee-carter",
        [1990, 1995],
        True,
    )
    rate = only(found["rates"], age_group="75", year=2000)
    assert rate["interval"][0] < rate["rate"] == pytest.approx(0.25)
    values = {r["kind"]: r["value"] for r in found["life_expectancy"] if r["age"] == 60}
    wanted = {"period": 4, "cohort": 4, "cohort_curtate": 1 / math.expm1(0.25)}
    assert values == pytest.approx(wanted, rel=1e-5)


def test_a_table_as_the_target(run, steady, tmp_path):
    table = tmp_path / "target.csv"
    table.write_text("age,qx\n" + "".join(f"{age},{age / 10_000}\n" for age in range(60, 100)))
    options = ["--target-year", 2029, "--to", 2040]
    rates = run("forecast", steady, "--target", f"M={table}", *options)["rates"]
    now, target = gompertz([70], [19]).item(), -math.log(1 - 0.007)
    found = [only(rates, age_group="70", year=year) for year in (2019, 2029, 2040)]
    assert [row["rate"] for row in found] == pytest.approx([(now * target) ** 0.5, target, target])
    assert found[0]["interval"] is None
    halved = run("forecast", steady, "--target", 0.5, *options)["rates"]
    assert only(halved, age_group="70", year=2029)["rate"] == pytest.approx(now / 2)


def test_a_book_in_bands_as_an_offset_that_runs_on_past_its_reference(run, steady, tmp_path):
    rates = 0.8 * gompertz([65, 66], range(18, 22))
    lived = -np.expm1(-rates) / rates * [np.ones(4), np.exp(-rates[0])]
    central = (rates * lived).sum(axis=0) / lived.sum(axis=0)
    data = Experience(np.array([[65, 66]]), 2008, 1e4 * central[None], np.full((1, 4), 1e4))
    found = run("forecast", write_long(tmp_path / "book.csv", data), "--reference", steady)
    assert found["years"] == [2008, 2011] and found["rates"][0]["year"] == 2012
    assert only(found["rates"], age_group="85", year=2030)["rate"] == pytest.approx(
        0.8 * gompertz([85], [40]).item(), rel=1e-4
    )


def test_a_backtest_sees_neither_the_books_future_nor_the_references(run, tmp_path):
    rates = gompertz(AGES, range(20)) * np.where(np.arange(20) < 10, 1, 1.25)
    reference = write_long(tmp_path / "all.csv", exact(rates, 1e7))
    book = write_long(tmp_path / "book.csv", exact(0.8 * rates, 1e5))
    for more in ([], ["--reference", reference]):
        found = run("backtest", book, "--improvement", "0.02,0,0", *more)
        assert (found["years"], found["tested"]) == ([1990, 1999], [2000, 2009])
        assert len(found["methods"]) == 6
        for method in found["methods"][:5]:
            assert (method["cells"], method["error"]) == (310, pytest.approx(0.2, abs=1e-3))
            assert method["above"] > 0.95 and len(method["by_year"]) == 10
    printed = run("backtest", book, "--methods", "trend", as_json=False)
    assert printed.split("trend")[1].split()[:2] == ["1.250", "20.0%"]


def test_a_fit_that_has_not_converged_says_so_everywhere(
    run, steady, tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(poisson, "MOST_STEPS", 1)
    basis = tmp_path / "basis.csv"
    assert not run("forecast", steady, "--method", "trend", "--output", basis)["converged"]
    assert "NOT CONVERGED" in caplog.text and "NOT CONVERGED" in basis.read_text()[:100]
    assert "NOT CONVERGED" in run("backtest", steady, "--methods", "trend", as_json=False)


def test_crossing_and_runaway_trends_are_pointed_out(run, steady, tmp_path):
    assert run("forecast", steady)["notices"] == []
    skewed = gompertz(AGES, range(10)) * np.exp(np.outer(0.09 - 0.002 * (AGES - 60), range(10)))
    file = write_long(tmp_path / "skewed.csv", exact(skewed[:21]))
    notices = " ".join(run("forecast", file, "--method", "trend")["notices"])
    assert "ends at age 80" in notices and "doubles by" in notices
    fast = exact(gompertz(AGES, range(6), fall=0.03))
    fast.bands[-1, 1] = 150
    notices = run("forecast", write_long(tmp_path / "open.csv", fast))["notices"]
    assert "90+ halves by 2025" in notices[0]
    crossing = gompertz(AGES, range(10)) * np.exp(np.outer(-0.01 * (AGES - 60), range(10)))
    file = write_long(tmp_path / "crossing.csv", exact(crossing))
    assert "trends cross" in run("forecast", file, "--method", "trend")["notices"][0]
    file = write_long(tmp_path / "runaway.csv", exact(skewed, first_age=40))
    with pytest.raises(InputError, match="is no basis"):
        run("forecast", file, "--method", "trend", "--output", tmp_path / "basis.csv")
    assert not list(tmp_path.glob("*basis*"))


def test_a_stored_cause_model(run, tmp_path, caplog):
    rates, shares = np.array([[0.01, 0.04]]), np.tile([0.25, 0.75], (1, 2, 1))
    trends = np.tile([0, 0.01], (1, 2, 1))
    parameters = Parameters.plain(
        2000, [64.5, 74.5], np.log(2 * rates), 0 * rates, np.log(shares), trends, np.array([0.01])
    )
    groups, factors = (AgeGroup(60, 69), AgeGroup(70, 79)), (Factor("neoplasms"),)
    model = FittedModel(
        parameters, ("F",), groups, (1999, 2000), factors, np.ones((2, 1, 2)), False
    )
    save_model(model, tmp_path / "model")
    found = run("forecast", "--model", tmp_path / "model", "--variance-growth", 0.1, "--to", 2010)
    weight = 1 / (1 + math.exp(-0.01 * math.atan(10 / 150) / math.atan(1 / 150)) / 3)
    row = only(found["weights"], age_group="70-79", cause="neoplasms", year=2010)
    assert [row["mean"], row["rate"]] == pytest.approx([weight, 0.04 * weight])
    # The 5% and 95% points of the gamma distribution with mean 1 and variance 0.04.
    assert np.array(row["rate_interval"]) / row["rate"] == pytest.approx([0.6953, 1.3501], abs=0.04)
    whole = only(found["rates"], age_group="70-79", year=2010)
    assert whole["interval"] == pytest.approx(np.array(row["rate_interval"]) + 0.04 * (1 - weight))
    assert not found["converged"] and "deviation" not in caplog.text
    loose = replace(parameters, variance=np.array([[1.0]]))
    save_model(replace(model, parameters=loose), tmp_path / "model")
    assert run("forecast", "--model", tmp_path / "model")["fits"][0]["variance_growth"] == 0.22
    assert "neoplasms has a standard deviation of 1.00" in caplog.text
    with pytest.raises(InputError, match="its own ages"):
        run("forecast", "--model", tmp_path / "model", "--min-age", 70)


def test_months_are_added_up_and_a_part_year_is_left_out(tmp_path, caplog):
    months = [date(2000, 1, 15) + timedelta(30.4 * n) for n in range(27)]
    rows = [f"{day:%Y-%m},M,70,{kind}" for day in months for kind in ("a,1,50", "b,3,150")]
    path = tmp_path / "months.csv"
    path.write_text("\n".join(["year,sex,age,product,deaths,exposure", *rows]))
    (found,) = read_history([path], Inputs(), EVERYTHING).by_sex.values()
    assert (found.deaths.tolist(), found.exposure.tolist()) == ([[48, 48]], [[2400, 2400]])
    assert "6 cells are in an incomplete year" in caplog.text and "added together" in caplog.text
    path.write_text(path.read_text().replace(",150", ",50"))
    with pytest.raises(InputError, match="counted several times"):
        read_history([path], Inputs(), EVERYTHING)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (["2000,M,60-64,1,99", "2000,M,62,1,99"], "60-64 and 62 overlap"),
        (["2000-2004,M,60,1,99"], "cover more than a year"),
        (["2000,M,60,1,99", "2000-03,M,60,1,9"], "cover more than a year"),
        (["2000,M,60,99,1"], "swapped"),
        (["2000,M,60,1,"], "give both"),
    ],
)
def test_cells_that_make_no_surface_are_refused(rows, cause, tmp_path):
    (tmp_path / "cells.csv").write_text("\n".join(["year,sex,age,deaths,exposure", *rows]))
    with pytest.raises(InputError, match=cause):
        read_history([tmp_path / "cells.csv"], Inputs(), EVERYTHING)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("forecast --method arima", "no method 'arima'"),
        ("forecast --method trend --target 0.5", "only for the method target"),
        ("forecast --target 0.5", "needs --target and --target-year"),
        ("forecast --target 0.5 --target-year 2009", "after the last fitted"),
        ("forecast --target F=0.5 --target-year 2030", "needs --target M="),
        ("forecast --target soa:2365 --target-year 2030", "which sex"),
        ("forecast --improvement 2.5,0.25,2", "each up to 0.2"),
        ("forecast --factors neoplasms", "has no cause 'neoplasms'"),
        ("forecast --years 1980-2000", "has only 1990-2000"),
        ("forecast --years 2007-2009", "lee-carter for men: it needs 5 years"),
        ("forecast --to 2009", "from 2010 to 2084"),
        ("forecast --min-age 95", "no whole year"),
        ("forecast --output FILE", "would overwrite the data"),
        ("backtest --years 1990-2009", "some to test"),
        ("backtest --to 2015", "ends in 2009"),
    ],
)
def test_bad_options_name_their_cause(options, cause, run, steady):
    with pytest.raises(InputError, match=cause):
        run(*(steady if word == "FILE" else word for word in options.split()), steady)


def test_a_seed_repeats_and_the_order_of_rows_is_nothing(run, tmp_path):
    data = by_chance(gompertz(AGES[:8], range(8)), 1e4, np.random.default_rng(1))
    path = write_long(tmp_path / "a.csv", data)
    first = run("forecast", path, "--to", 2000)
    header, *rows = path.read_text().splitlines()
    path.write_text("\n".join([header, *rows[::-1]]))
    assert (
        run("forecast", path, "--to", 2000)
        == first
        != run("forecast", path, "--to", 2000, "--seed", 2)
    )


def test_the_public_layouts(shared):
    data = shared / "data"
    cmi = read_history(sorted(data.glob("aggregate/CMI_*")), Inputs(), EVERYTHING).by_sex["M"]
    deaths, in_force = (
        np.loadtxt(path, delimiter=",", skiprows=5, max_rows=90)[49:79, 1:]
        for path in sorted(data.glob("aggregate/CMI_*"))
    )
    assert cmi.exposure[49:79] == pytest.approx(in_force - deaths / 2)
    wanted = Wanted((1990, 2010), 50, 100)
    hmd, causes = (
        read_history(sorted(data.glob(name)), Inputs(), wanted).by_sex["F"]
        for name in ("hmd/AUS.*", "causes/*.csv")
    )
    assert causes.deaths.sum() == pytest.approx(hmd.deaths.sum(), rel=0.02)
    assert causes.exposure.sum() == pytest.approx(hmd.exposure.sum(), rel=0.02)


def test_australias_weights_in_2031_are_near_the_papers(run, shared):
    (file,) = shared.glob("data/causes/*.csv")
    factors = ["--factors", ",".join(australian_backtest.TEN_CAUSES), "--variance-growth", 0.22]
    found = run("forecast", file, "--years", "1987-2011", "--to", 2031, *factors)
    assert found["converged"]
    for sex, group, *papers in [
        ("M", "60-64", 0.547, 0.116),
        ("M", "80-84", 0.378, 0.173),
        ("F", "60-64", 0.648, 0.060),
        ("F", "80-84", 0.303, 0.149),
    ]:
        for cause, weight in zip(("neoplasms", "circulatory"), papers, strict=True):
            row = only(found["weights"], sex=sex, age_group=group, cause=cause, year=2031)
            assert row["interval"][0] < row["mean"] < row["interval"][1]
            assert row["mean"] == pytest.approx(weight, abs=0.02)


def test_the_example_runs_without_the_data_and_says_so(tmp_path, monkeypatch, capsys):
    monkeypatch.delenv("MORTMON_TEST_DATA", raising=False)
    found = australian_backtest.main(tmp_path)
    assert "SIMULATED" in capsys.readouterr().out and len(list(tmp_path.glob("*.png"))) == 2
    assert all(each["converged"] and each["error"] < 0.1 for each in found["methods"])


def test_the_example_finds_the_real_data(shared, monkeypatch):
    monkeypatch.setenv("MORTMON_TEST_DATA", str(shared))
    data, source = australian_backtest.load(None)
    assert source.startswith("Australia")
    assert {cause.name for cause in data.causes} >= set(australian_backtest.TEN_CAUSES)
