import numpy as np
import pytest
from scipy import optimize, stats

from engine.inference import gradient
from engine.inference.gradient import relative_mortality

POSITIONS = np.arange(-4.0, 6.0)
SHARES = stats.norm.pdf(POSITIONS, scale=1.5)


def test_a_fit_is_the_mode_and_the_integral_that_general_methods_find():
    covariance = np.array([[0.05, 0.02], [0.02, 0.08]])
    deaths, expected = np.array([130.0, 45.0]), np.array([100.0, 60.0])

    def log_density(logs):
        prior = stats.multivariate_normal(cov=covariance).logpdf(logs)
        return prior + logs @ deaths - np.exp(logs) @ expected

    logs, evidence = gradient._fit(covariance, deaths, expected)
    assert logs == pytest.approx(optimize.minimize(lambda x: -log_density(x), [0, 0]).x, abs=1e-5)
    axis = np.arange(-1.5, 1.5, 0.01)
    grid = np.stack(np.meshgrid(axis, axis), axis=-1)
    assert evidence == pytest.approx(np.log(np.exp(log_density(grid)).sum() * 1e-4), abs=0.01)


@pytest.mark.parametrize(
    "truth", [np.ones(10), np.exp(-0.15 * POSITIONS), np.where(POSITIONS > 1, 0.7, 1.1)]
)
def test_it_comes_nearer_the_truth_than_each_class_alone_would(truth):
    random, expected = np.random.default_rng(1), 3000 * SHARES
    truth, money = truth / np.average(truth, weights=expected), expected * 2**POSITIONS
    errors = np.zeros(2)
    for deaths in random.poisson(expected * truth, (40, 10)) * 1.0:
        found = [relative_mortality(POSITIONS, deaths, expected), deaths / expected]
        errors += (np.array(found) - truth) ** 2 @ money
    assert errors[0] < 0.6 * errors[1]


def test_one_class_or_no_deaths_show_nothing():
    assert relative_mortality(POSITIONS, 0 * SHARES, SHARES).tolist() == [1] * 10
    assert relative_mortality(POSITIONS[:1], np.ones(1), SHARES[:1]).tolist() == [1]
