"""`mortmon loss` and `mortmon own-funds`, from files to figures."""

import gzip
import json
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from scipy import stats
from typer.testing import CliRunner

from engine.creditrisk.model import Parameters, inverse_laplace
from monitor.cli.main import app
from monitor.errors import InputError
from monitor.studies.age_groups import AgeGroup
from monitor.studies.model_file import Factor, FittedModel, save_model
from tests.support.servers import mortmon

BOOK = "q,amount,count,w_Cancer\n0.05,1200,1000,0.5\n0.02,300,500,\n"
CANCER = ("--variance", "cancer=0.1")


@pytest.fixture
def run(tmp_path):
    def command(name, content, *options, as_json=True):
        path = tmp_path / "book"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        given = [name, str(path), *map(str, options), *["--json"] * as_json]
        done = CliRunner().invoke(app, given, catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return json.loads(done.stdout) if as_json else done.stdout

    return command


def test_the_contracts_command_gives_table_2_1_and_names_a_bad_row(tmp_path):
    path = tmp_path / "book.csv"
    path.write_text("q,amount,w_all\n" + "0.05,1,1\n" * 10_000 + "0.05,one,1\n")
    done = mortmon("loss", "--json", "--variance", "all=0.1", "--quantiles", "0.01,0.50,0.99", path)
    result = json.loads(done.stdout)
    assert result["quantiles"] == {"0.01": 204, "0.50": 483, "0.99": 944}
    assert result["mean"] == pytest.approx(500) and result["grid"]["disagreement"] < 1e-11
    assert result["rows"] == {"used": 10_000, "rejected": 1}
    assert "line 10002: amount is not a number" in done.stderr


def test_any_format_gives_the_same_figures(run, tmp_path):
    table, expected = pl.read_csv(BOOK.encode()), run("loss", BOOK, *CANCER)
    table.write_excel(tmp_path / "book.xlsx")
    table.write_parquet(tmp_path / "book.parquet")
    for content in (
        (tmp_path / "book.xlsx").read_bytes(),
        (tmp_path / "book.parquet").read_bytes(),
        gzip.compress(BOOK.encode("utf-16")),
        "Our book\n\nQ;Amount (EUR);Count;W cancer\n0,05;1.200;1.000;0,5\n0,02;300;500;0\n",
        'q,amount,count,w_cancer\n5%,"$1,200",1e3,50%\n.02,300,500,0\n',
    ):
        assert run("loss", content, *CANCER)["quantiles"] == expected["quantiles"]
    assert expected["mean"] == pytest.approx(63_000)
    assert f"{expected['quantiles']['0.995']:,.2f}" in run("loss", BOOK, *CANCER, as_json=False)


@pytest.mark.parametrize(
    ("row", "problem"),
    [
        ("1.5,1,1,0", "q is above 1"),
        ("0.1,-1,1,0", "amount is negative"),
        ("0.1,inf,1,0", "amount is not a number"),
        ("nan,1,1,0", "q is not a number"),
        ("0.1,1,,0", "count is not a number"),
        ("0.1,1,1,1.2", "w_cancer is above 1"),
        ("0.1,1,000,1,0", "has more cells"),
        ("0.1,1,1", "has fewer cells"),
    ],
)
def test_a_bad_row_costs_only_itself(run, caplog, row, problem):
    result = run("loss", BOOK + row, *CANCER)
    assert (result["mean"], result["rows"]["rejected"]) == (pytest.approx(63_000), 1)
    assert f"line 4: {problem}" in caplog.text


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (BOOK, [], "--variance cancer=V"),
        (BOOK, [*CANCER, "--variance", "heart=0.1"], "no column w_heart"),
        (BOOK, [*CANCER, "--variance", "Cancer=0.2"], "twice"),
        (BOOK, ["--variance", "cancer=-1"], "FACTOR="),
        (BOOK, [*CANCER, "--quantiles", "99.5"], "between 0 and 1"),
        (BOOK, [*CANCER, "--quantiles", "0.999999999999"], "by at least"),
        (BOOK, [*CANCER, "--unit", "0.0001"], "points"),
        (BOOK, [*CANCER, "--unit", "nan"], "above 0"),
        ("", [], "no column for q, amount"),
        ("q,amount\n", [], "no rows below"),
        ("q,amount,w_a,w_b\n0.1,1,0.6,0.6\n", ["--fix", "a=1", "--fix", "b=1"], "no usable row"),
        ("name,q,amount\n김철수,0.1,1\n".encode("cp949"), [], "save it as UTF-8"),
        ("q,amount,q\n0.1,1,0.2\n", [], "two columns give q"),
        ("q (%),amount\n0.5,1\n", [], "unscaled"),
        ("q;amount\n1e-2;1.234\n", [], "two ways"),
        ("q,amount,probability\n0.1,1,1\n", [], "needs policy_id"),
    ],
)
def test_unusable_input_is_explained(run, content, options, cause):
    with pytest.raises(InputError, match=cause):
        run("loss", content, *options)


@pytest.mark.parametrize(
    "rows",
    [
        "A,0.1,10,0.5\n\n,,,\nB,1e-2,1.234,0\nC,2,1,0\n\n",
        "A,0.1,10,0.5\r\n B , .2,+3,1\r\nC,,1,0\r\nD,0.1,inf,0\r\nE,nan,1,0",
        "A,0.1,10,0.5\n Grand total ,0.1,10,0.5\n",
        "A,0.1,10,0.5\nB,0.1,10\nC,0.1,10,\n",
        "A,0.1,10,0.5\nB,0.1,1,000,0.5\nC,0.1,10,0.5,\nname,q,amount,w_cancer\n",
    ],
)
def test_the_short_cut_for_tidy_files_changes_nothing(run, caplog, monkeypatch, rows):
    def outcome():
        caplog.clear()
        return run("loss", "name,q,amount,w_cancer\n" + rows, *CANCER), caplog.messages

    quick = outcome()
    monkeypatch.setattr("monitor.sheets.named.read_tidy", lambda *_: None)
    assert outcome() == quick and quick[0]["rows"]["rejected"]


def test_a_tidy_file_takes_the_short_cut(run, monkeypatch):
    monkeypatch.delattr("monitor.sheets.named.sheets_in")
    assert run("loss", '\ufeff"q","amount"\n0.1,10\n\n')["mean"] == 1


def test_a_long_tail_does_not_cost_whole_amounts_their_unit(run):
    result = run("loss", "q,amount,count,w_cancer\n0.1,1,1e7,1\n", *CANCER, "--quantiles", 0.995)
    assert result["quantiles"] == {"0.995": stats.nbinom(10, 10 / (10 + 1e6)).ppf(0.995)}


def test_a_row_of_totals_is_no_policy(run):
    result = run("loss", "name,q,amount\nTotal SA,0.1,10\nB,0.2,20\nTotal,0.3,30\n")
    assert (result["mean"], result["rows"]["rejected"]) == (pytest.approx(5), 1)


def test_the_output_never_replaces_the_input(run, tmp_path):
    with pytest.raises(InputError, match="overwrite"):
        run("loss", BOOK, *CANCER, "--output", tmp_path / "book")


def test_a_scenario_needs_no_variance(run):
    result = run("loss", "q,amount,count,w_a\n0.05,1,1000,0.5\n", "--fix", "a=0.8")
    assert result["quantiles"]["0.995"] == stats.poisson(45).ppf(0.995)
    assert result["poisson_error"]["bernoulli_standard_deviation"] == pytest.approx(
        stats.binom(1000, 0.045).std()
    )


def test_a_random_amount_and_a_policy_whose_outcomes_do_not_fit(run, caplog):
    rows = "A,0.1,0,0.75,400\nB,0.1,5,0.5,1\nA,0.1,2,0.25,400\nC,0.1,1,0.5,1\nC,0.2,1,0.5,1\n"
    result = run("loss", "policy_id,q,amount,probability,count\n" + rows)
    assert result["quantiles"]["0.95"] == 2 * stats.poisson(10).ppf(0.95)
    assert result["rows"] == {"used": 2, "rejected": 3}
    assert "do not add up to 1" in caplog.text and "differ in q" in caplog.text


def test_two_quantities_and_their_joint_distribution(run, tmp_path):
    book = "q,amount,amount_2,count\n0.1,1,1,30\n0.1,1,0,10\n"
    result = run("loss", book, "--method", "panjer", "--output", tmp_path / "joint.csv")
    x, y, chance = pl.read_csv(tmp_path / "joint.csv").to_numpy().T
    assert chance == pytest.approx(stats.poisson(3).pmf(y) * stats.poisson(1).pmf(x - y), abs=1e-12)
    assert chance.sum() == pytest.approx(1)
    assert result["correlation"] == pytest.approx(0.75**0.5)
    assert result["amount_2"]["quantiles"]["0.995"] == stats.poisson(3).ppf(0.995)


def test_a_coarse_unit_is_flagged(run, caplog):
    assert not run("loss", BOOK, *CANCER)["grid"]["coarse"] and not caplog.text
    assert run("loss", BOOK, *CANCER, "--unit", "5000")["grid"]["coarse"]
    assert "widened" in caplog.text


def force(sex, age, year):
    return 0.01 * (1, 0.6)[sex] * np.exp(0.09 * (age - 60) - 0.02 * (year - 2020))


def stored_model(path, shifts):
    """A law known at every age, with a draw for each shift in its level."""
    ages = np.arange(60, 101)
    alpha = inverse_laplace(np.array([force(sex, ages, 2020) for sex in (0, 1)]))
    flat = np.zeros((*alpha.shape, 2))
    one = Parameters.plain(2020, ages, alpha, 0 * alpha - 0.02, flat, flat, np.array([0.04]))
    draws = one.take([0] * len(shifts))
    draws = replace(draws, alpha=draws.alpha + np.reshape(shifts, (-1, 1, 1)))
    groups = tuple(AgeGroup(age, age) for age in ages.tolist())
    population = np.ones((1, *alpha.shape))
    save_model(FittedModel(draws, ("M", "F"), groups, (2020,), (Factor("a"),), population), path)
    return "--model", path


def test_own_funds_against_a_simulation_of_the_law(run, tmp_path, caplog):
    shifts = np.linspace(-0.1, 0.1, 21)
    book = "sex,age,term,sum_assured,annual_amount,count\nM,62,3,1000,,900\nfemale,75,4,,150,700\n"
    options = *stored_model(tmp_path / "model", shifts), "--interest", 0.02, "--year", 2022
    result = run("own-funds", book + "M,40,3,1000,,1\nX,70,3,1,,1\n", *options)
    assert result["rows"] == {"used": 2, "rejected": 2} and "ages are 60-120" in caplog.text

    def values(shift, sex, age, term, on_death, on_survival):
        """Now, if the life survives the year, and if it does not; and the chance of that."""
        ahead = np.arange(term)[:, None]
        q = 1 - np.exp(-np.exp(shift) * force(sex, age + ahead, 2022 + ahead))
        now = 0
        for rate in q[::-1]:
            survived = on_survival + now
            now = (rate * on_death + (1 - rate) * survived) / 1.02
        return now, survived / 1.02, on_death / 1.02, q[0]

    random = np.random.default_rng(1)
    shift, level = random.choice(shifts, 400_000), 0.5 + 0.5 * random.gamma(25, 0.04, 400_000)
    best, falls = 0, 0
    for lives, *terms in [(900, 0, 62, 3, 1000, 0), (700, 1, 75, 4, 0, 150)]:
        _, alive, dead, q = values(shift, *terms)
        deaths = random.poisson(lives * q * level)
        best += lives * values(0, *terms)[0][0]
        falls += deaths * dead + (lives - deaths) * alive
    assert result["best_estimate"] == pytest.approx(best, rel=1e-4)
    assert result["capital"] == pytest.approx(np.quantile(falls - best, 0.995), rel=0.01)
    assert result["standard_deviation"] == pytest.approx(falls.std(), rel=0.01)
    worst = max(falls[shift == each].mean() for each in shifts) - best
    assert result["assumptions"]["capital"] == pytest.approx(worst, abs=0.03 * falls.std())
    assert f"{result['capital']:,.2f}" in run("own-funds", book, *options, as_json=False)


def test_own_funds_with_one_draw_says_that_parameter_risk_is_missing(run, tmp_path, caplog):
    book, model = "sex,age,annual_amount,count\nF,70,100,500\n", stored_model(tmp_path / "m", [0])
    (tmp_path / "curve.csv").write_text("maturity,rate\n1,0.03\n10,0.03\n")
    result = run("own-funds", book, *model, "--output", tmp_path / "fall.csv")
    assert result["assumptions"] is None and "parameter risk is left out" in caplog.text
    assert result["capital"] == result["fluctuation"]["capital"] and result["year"] == 2021
    fall, chance = pl.read_csv(tmp_path / "fall.csv").to_numpy().T
    assert fall @ chance == pytest.approx(0, abs=1e-6)
    bond = "--curve", tmp_path / "curve.csv", "--assets", 103_000, "--coupon", 0.05
    assert run("own-funds", book, *model, *bond)["mean"] == pytest.approx(-2000)


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ("sex,age\nM,70\n", [], "sum_assured or annual_amount"),
        ("sex,age,sum_assured,term\nM,70.5,1,1\nM,70,1,0\nM,70,,1\n", [], "no usable row"),
        ("", ["--interest", 3], "--interest"),
        ("", ["--level", 99.5], "--level"),
        ("", ["--year", 21], "--year"),
        ("", ["--assets", 1], "together"),
    ],
)
def test_unusable_own_funds_input_is_explained(run, tmp_path, content, options, cause):
    with pytest.raises(InputError, match=cause):
        run("own-funds", content, *stored_model(tmp_path / "model", [0]), *options)
