import numpy as np
import pytest
from scipy import optimize, stats

from engine.inference.baseline import fit_baseline, harmonics, shrunk
from engine.inference.change_point import find_change

DAYS = np.arange(3653)


@pytest.mark.parametrize("peak", [20, 200])
def test_the_fit_is_the_maximum_of_the_likelihood_in_either_hemisphere(peak):
    truth = 0.9 * np.exp(
        -0.02 * (DAYS - 1826) / 365.25 + 0.2 * np.cos(2 * np.pi * (DAYS - peak) / 365.25)
    )
    deaths = np.random.default_rng(peak).poisson(30 * truth).astype(float)
    fit = fit_baseline(DAYS, deaths, np.full(len(DAYS), 30.0), 1, trend=True, seasons=True)
    design = np.array([np.ones(len(DAYS)), (DAYS - 1826) / 365.25, *harmonics(DAYS)])
    best = optimize.minimize(
        lambda b: -stats.poisson.logpmf(deaths, 30 * np.exp(b @ design)).mean(), np.zeros(6)
    )
    assert [fit.trend, *fit.seasons.coefficients] == pytest.approx(best.x[1:], abs=1e-4)
    assert np.argmax(shrunk(fit).factors(DAYS[:365])) == pytest.approx(peak, abs=10)
    assert fit.dispersion < 1.4


def test_dispersion_is_that_of_long_sums():
    random, shocks = np.random.default_rng(3), np.zeros(20_000)
    for week in range(1, len(shocks)):
        shocks[week] = 0.4 * shocks[week - 1] + random.normal(scale=0.05)
    deaths = random.poisson(5000 * (1 + shocks)).astype(float)
    fit = fit_baseline(
        7 * np.arange(len(shocks)),
        deaths,
        np.full(len(shocks), 5000.0),
        7,
        trend=False,
        seasons=False,
    )
    assert fit.dispersion == pytest.approx(1 + 5000 * (0.05 / 0.6) ** 2, rel=0.08)


def test_a_change_points_interval_covers_it_and_its_chance_is_honest():
    random, expected = np.random.default_rng(5), np.full(1000, 3.0)
    changed = [
        find_change(random.poisson(expected * np.where(np.arange(1000) < 600, 1, 0.75)), expected)
        for _ in range(400)
    ]
    assert 0.93 <= np.mean([found.earliest <= 600 <= found.latest for found in changed]) <= 0.995
    steady = [find_change(random.poisson(expected), expected).chance for _ in range(1000)]
    assert 0.02 <= np.mean(np.array(steady) < 0.05) <= 0.07
    assert find_change(np.ones(3), np.ones(3)) is None
