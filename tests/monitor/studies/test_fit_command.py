import errno
import json
import re

import numpy as np
import pytest
from typer.testing import CliRunner

from monitor.cli.main import app
from monitor.errors import InputError
from monitor.studies.model_file import load_model
from tests.support.cause_models import known_model, observed, rows_of, write_rows
from tests.support.servers import mortmon

AUSTRALIAN_FACTORS = (
    "infectious,neoplasms,endocrine,mental,nervous,circulatory,respiratory,digestive,external,"
    "genitourinary"
)
TABLE_4_1 = {
    ("M", "60-64"): (0.499, 0.228),
    ("M", "80-84"): (0.324, 0.325),
    ("F", "60-64"): (0.592, 0.140),
    ("F", "80-84"): (0.263, 0.342),
}


@pytest.fixture
def causes(tmp_path):
    return write_rows(tmp_path / "causes.csv", rows_of(observed(known_model(), 1)))


def fit(*arguments):
    return CliRunner().invoke(app, ["fit", *map(str, arguments)], catch_exceptions=False).stdout


def test_the_papers_australian_model(shared, tmp_path):
    done = mortmon(
        *("fit", "--json", "--years", "1987-2011", "--min-age", 50),
        *("--factors", AUSTRALIAN_FACTORS, "--output", tmp_path / "model"),
        shared / "data/causes/grim_chapters_1968_2016.csv",
    )
    result = json.loads(done.stdout)
    assert result["converged"] and result["max_rhat"] < 1.01 and result["min_ess"] >= 400
    assert result["parameters"] == 362 and "CONVERGED" not in done.stderr
    assert "its fitted weight" not in done.stderr
    weights = {
        (w["sex"], w["age_group"], w["cause"], w["year"]): w["mean"] for w in result["weights"]
    }
    for cell, printed in TABLE_4_1.items():
        fitted = [weights[*cell, cause, 2011] for cause in ("neoplasms", "circulatory")]
        assert fitted == pytest.approx(printed, abs=0.02)
    accepted = {check["name"]: check["accepted"] for check in result["checks"]}
    assert accepted["cross_correlation"] == pytest.approx(0.889, abs=0.03)
    assert accepted["serial_correlation"] == pytest.approx(0.938, abs=0.03)
    model = load_model(tmp_path / "model")
    assert model.converged and model.factors[1].icd10 == "C00-D48"
    stored = model.parameters.weights(2011).mean(axis=0)[0, 0, 2, 2]
    assert stored == pytest.approx(weights["M", "60-64", "neoplasms", 2011])


def test_weights_that_have_drifted_from_the_data_are_warned_of(shared, caplog):
    options = ("--years", "1987-2011", "--min-age", 50, "--factors", "neoplasms,circulatory")
    fit("--json", *options, shared / "data/causes/grim_chapters_1968_2016.csv")
    seen, fitted = re.search(r"circulatory had (.*)% of .* weight is (.*)%", caplog.text).groups()
    assert float(fitted) - float(seen) > 5


def test_a_fit_that_has_not_converged_says_so_everywhere(causes, tmp_path, caplog):
    short = ("--factors", "cancer,heart", "--max-draws", 30, "--output", tmp_path / "model", causes)
    result = json.loads(fit("--json", *short))
    assert result["converged"] is False and result["draws"] == 120
    assert "NOT CONVERGED: at the cap of 30 draws a chain" in caplog.text
    assert not load_model(tmp_path / "model").converged
    assert "NOT CONVERGED" in fit(*short).splitlines()[-1]


@pytest.mark.parametrize(
    ("options", "parameters"),
    [
        ("--method moments", 13),
        ("--method map --factors none", 12),
        ("--method map --factors cancer --max-age 65", 17),
        ("--method map --cohort", 13 + 2 * 8),
        ("--method map --factors cancer,heart --estimate-trend", 38 + 12 + 4),
        ("--bernoulli --max-draws 20", 12),
    ],
)
def test_every_variant_is_reachable(causes, options, parameters):
    result = json.loads(fit("--json", *options.split(), causes))
    assert result["parameters"] == parameters
    assert result["rates"][0]["mean"] == pytest.approx(known_model().q(2014)[0, 0, 0, 0], rel=0.05)
    assert f"{parameters} parameters fitted to 1990-2014" in fit(*options.split(), causes)


def test_comparability_factors_undo_a_change_of_coding(tmp_path):
    data = observed(known_model(), 1)
    data.deaths[:10, ..., 1] /= 2
    path = write_rows(tmp_path / "causes.csv", rows_of(data))
    factors = write_rows(tmp_path / "factors.csv", ["cause,before,factor", "cancer,2000,2"])
    raw, adjusted = (
        json.loads(fit("--json", "--method", "map", "--factors", "cancer,heart", *more, path))
        for more in ([], ["--comparability", factors])
    )
    assert raw["factors"][0]["variance"]["mean"] > 0.02
    assert adjusted["factors"][0]["variance"]["mean"] == pytest.approx(0.0025, rel=0.6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--years 2011", "--years should be like"),
        ("--years 1990-1991", "at least 3 years"),
        ("--min-age 90", "no usable row"),
        ("--factors cancer,Cancer", "named twice"),
        ("--factors cancer,all_causes", "stands alone"),
        ("--factors ,", "name some causes"),
        ("--factors cancer --bernoulli", "has no factors"),
        ("--method moments --cohort", "cannot fit"),
        ("--output {0}", "would overwrite the data"),
        ("--output {0}.d/model", "not in a folder"),
    ],
)
def test_bad_options_are_refused(causes, options, message):
    with pytest.raises(InputError, match=message):
        fit(*options.format(causes).split(), causes)


def test_the_model_is_stored_though_nobody_reads_the_output(causes, tmp_path, monkeypatch):
    def closed(*_):
        raise BrokenPipeError(errno.EPIPE, "Broken pipe")

    monkeypatch.setattr("monitor.cli.fit.show", closed)
    fit("--method", "moments", "--output", tmp_path / "model", causes)
    assert load_model(tmp_path / "model").method == "moments"


def test_a_loose_factor_is_warned_of(tmp_path, caplog):
    data = observed(known_model(), 1)
    data.deaths[::2, ..., 1] *= 5
    path = write_rows(tmp_path / "causes.csv", rows_of(data))
    fit("--method", "map", "--factors", "cancer,heart", path)
    assert re.findall(r"factor for (\w+) has a standard deviation", caplog.text) == ["cancer"]


def test_a_column_that_says_it_is_scaled_is_refused(causes):
    causes.write_text(causes.read_text().replace("deaths", "deaths (per 1000)"))
    with pytest.raises(InputError, match="unscaled"):
        fit(causes)


def test_a_population_in_thousands_is_refused(causes):
    causes.write_text(causes.read_text().replace(",200000", ",200"))
    with pytest.raises(InputError, match="deaths exceed the population for M 60-64"):
        fit(causes)


def test_the_bernoulli_variant_on_single_ages_from_the_hmd(shared, tmp_path):
    files = [shared / f"data/hmd/AUS.{kind}_1x1.txt" for kind in ("Deaths", "Exposures")]
    options = "--json --bernoulli --method map --years 1994-2013 --min-age 60 --max-age 89"
    result = json.loads(fit(*options.split(), "--output", tmp_path / "model", *files))
    assert not result["central"] and result["criteria"]["degrees_of_freedom"] < 110
    men_of_85 = re.compile(r"^ *(?:199[4-9]|200.|201[0-3]) +85 +\S+ +(\S+)", re.MULTILINE)
    died, lived = (np.array(men_of_85.findall(path.read_text()), dtype=float) for path in files)
    model = load_model(tmp_path / "model")
    q = model.parameters.death_probabilities(model.years)[0, :, 0, 25]
    assert q @ (lived + died / 2) == pytest.approx(died.sum(), rel=0.002)


def test_a_trend_that_the_factors_have_taken_over_is_warned_of(causes, tmp_path, caplog):
    fit("--method", "map", "--factors", "cancer,heart", causes)
    assert "wrong level" not in caplog.text
    data = observed(known_model(), 1)
    data.deaths[..., 2] *= np.exp(np.linspace(-1, 1, 25) ** 2)[:, None, None]
    bent = write_rows(tmp_path / "bent.csv", rows_of(data))
    fit("--method", "map", "--factors", "cancer,heart", bent)
    assert re.search(r"deaths in 2014 are 1[1-9].% of the fitted trend's", caplog.text)
