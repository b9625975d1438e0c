from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from engine.creditrisk.estimation.fitting import fit
from engine.creditrisk.estimation.validation import _breusch_godfrey, validate
from tests.support.cause_models import known_model, observed

TRUTH = known_model()
YEARS = 40
NAMES = {
    *("covariances", "cross_correlation", "serial_correlation"),
    *("gamma_factors", "factor_persistence"),
}


def checks_of(data, histories=99):
    model = fit(data, method="map").parameters
    return {c.name: c for c in validate(data, model, np.random.default_rng(1), histories)}


@pytest.mark.parametrize("population", [2e5, 500])
def test_checks_hold_their_size_with_many_deaths_or_few(population):
    alarms = Counter()
    for seed in range(60):
        checks = checks_of(observed(TRUTH, seed, population, years=20), histories=39)
        assert set(checks) == NAMES
        alarms.update(name for name, check in checks.items() if not check.passed)
    # Three are expected of each; eight or more has a chance of 1%.
    assert max(alarms.values()) < 8
    assert 4 <= alarms.total() <= 24


def disturbed(shocks):
    """The model's deaths, with its factors replaced by `shocks` [year, sex, age, cause]."""
    data = observed(TRUTH, 1, years=YEARS)
    rho = TRUTH.expected_deaths(data.years, data.population)[0]
    return replace(data, deaths=1.0 * np.random.default_rng(2).poisson(rho * (1 + shocks)))


def noise(*shape):
    return np.random.default_rng(3).standard_normal((YEARS, *shape))


def persistent(values):
    return 0.6 * lfilter([1], [1, -0.8], values, axis=0)


FACTORS_ONLY = np.array([0, 1, 1])
BREAKS = {
    # Each cell has shocks of its own, where the model has one for all.
    "covariances": 0.08 * noise(2, 3, 3),
    # A shock strikes one age group, in every cause.
    "cross_correlation": 0.05 * noise(2, 3, 1),
    "serial_correlation": 0.05 * persistent(noise(2, 3, 3)),
    # Calm years and a few epidemics.
    "gamma_factors": 0.4 * (noise(1, 1, 3) > 1) * FACTORS_ONLY,
    "factor_persistence": 0.1 * persistent(noise(1, 1, 3)) * FACTORS_ONLY,
}


@pytest.mark.parametrize("name", BREAKS)
def test_each_check_rejects_data_that_breaks_its_assumption(name):
    check = checks_of(disturbed(BREAKS[name]))[name]
    assert check.p_value <= 0.02 and check.accepted < check.expected


def test_the_shares_expected_are_the_tests_nominal_levels():
    checks = checks_of(observed(TRUTH, 1, years=YEARS), histories=199)
    assert checks.pop("covariances").expected == pytest.approx(0.9, abs=0.01)
    assert [check.expected for check in checks.values()] == pytest.approx([0.95] * 4, abs=0.015)


def test_breusch_godfrey_matches_statsmodels():
    basis = np.linalg.qr(np.vander(np.arange(25.0), 2))[0]
    series = np.random.RandomState(2).standard_normal(25)
    p_values = _breusch_godfrey((series - basis @ basis.T @ series)[None, None], basis)[0, 0]
    # From statsmodels 0.15.0, for the orders 1, 4 and 10.
    assert p_values[[0, 3, 9]] == pytest.approx([0.24064946, 0.51920153, 0.83172392])


def test_checks_with_nothing_to_test_are_left_out():
    no_factors = checks_of(observed(known_model(deviations=()), 1))
    assert set(no_factors) == {"covariances", "serial_correlation"}
    assert checks_of(observed(TRUTH, 1, years=7)) == {}
