from dataclasses import replace

import mpmath
import numpy as np
import pytest
from scipy import stats

from engine.creditrisk.estimation.likelihood import _mixture
from engine.creditrisk.estimation.moments import match_moments
from engine.creditrisk.estimation.observations import Family
from engine.creditrisk.estimation.posterior import Posterior
from engine.creditrisk.model import simulate_deaths, trend
from tests.support.cause_models import known_model, observed

FAMILIES = [Family(), Family(cohort=True, estimate_trend=True), Family(True, True, bernoulli=True)]


def somewhere(family):
    """A posterior and a point off its mode, with one rate above a half."""
    data = observed(known_model(deviations=() if family.bernoulli else (0.05, 0.3)), 1, 500, 9)
    data = replace(data, population=data.population - data.deaths.sum(axis=-1) / 2)
    posterior = Posterior(data, family)
    point = posterior.point(match_moments(data))
    point += np.random.default_rng(1).normal(0, 0.4, len(point))
    point[0] = 0.5
    return data, posterior, point


@pytest.mark.parametrize("family", FAMILIES)
def test_the_likelihood_is_that_of_the_parameters_reported(family):
    data, posterior, point = somewhere(family)
    model = posterior.parameters(point)
    if family.bernoulli:
        expected = stats.binom.logpmf(data.deaths[..., 0], 500, model.q(data.years)[0]).sum()
    else:
        # A factor's total is negative binomial, and multinomial over the cells.
        rho = model.expected_deaths(data.years, data.population)[0]
        expected = stats.poisson.logpmf(data.deaths[..., 0], rho[..., 0]).sum()
        for t, k in np.ndindex(len(data.years), data.factors):
            n, mean = data.deaths[t, ..., k + 1].ravel(), rho[t, ..., k + 1].ravel()
            shape = 1 / model.variance[0, k]
            expected += stats.nbinom.logpmf(n.sum(), shape, shape / (shape + mean.sum()))
            expected += stats.multinomial.logpmf(n, n.sum(), mean / mean.sum())
    assert posterior.log_likelihood(point) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_gradient_is_the_slope(family):
    _, posterior, point = somewhere(family)
    steps = 1e-5 * np.eye(len(point))
    slopes = [(posterior(point + h)[0] - posterior(point - h)[0]) / 2e-5 for h in steps]
    assert posterior(point)[1] == pytest.approx(slopes, rel=1e-6, abs=1e-4)


@pytest.mark.parametrize("variance", [1e-13, 1e-7, 0.01, 0.3, 50])
@pytest.mark.parametrize(("deaths", "expected"), [(0, 0.001), (3, 9), (60_000, 59_000)])
def test_a_factors_term_keeps_its_digits_at_any_variance(variance, deaths, expected):
    def exact(v):
        shape = 1 / v
        gammas = mpmath.loggamma(shape + deaths) - mpmath.loggamma(shape)
        return gammas - shape * mpmath.log(v) - (shape + deaths) * mpmath.log(shape + expected)

    value, _, slope = _mixture(float(deaths), float(expected), variance, 0.0)
    with mpmath.workdps(60):
        v = mpmath.mpf(variance)
        assert value == pytest.approx(float(exact(v)), abs=1e-8)
        # The sampler needs the slope by the logarithm of the variance.
        assert slope * variance == pytest.approx(float(v * mpmath.diff(exact, v)), abs=1e-8)


def test_the_trend_is_the_papers_normalised_arctangent():
    def star(t):
        return np.arctan(0.04 * (t - 1975)) / 0.04

    years = np.array([1900.0, 1986, 1987, 2011, 2500])
    expected = (star(years) - star(1987)) / (star(1987) - star(1986))
    assert trend(years, 1987, 1975, 0.04) == pytest.approx(expected)


def test_the_mean_of_straight_trends_with_distant_centres_is_nearly_straight():
    two = known_model().take([0, 0])
    shifts = np.array([-2000.0, 2000])[:, None, None]
    two = replace(two, zeta=two.zeta + shifts, eta=two.eta * 0 + 0.1)
    assert two.mean().q(2030)[0] == pytest.approx(two.q(2030).mean(axis=0), rel=0.002)


def test_simulated_deaths_have_the_papers_moments():
    model, people = known_model(), np.full((1, 2, 3), 1e5)
    many = model.take(np.zeros(20_000, dtype=int))
    deaths = simulate_deaths(many, [2000], people, np.random.default_rng(1))[:, 0, 0]
    rho = model.expected_deaths([2000], people)[0, 0, 0]
    assert deaths.mean(axis=0) == pytest.approx(rho, rel=0.003)
    covariance = np.diag(rho[:, 2]) + 0.01 * np.outer(rho[:, 2], rho[:, 2])
    assert np.cov(deaths[..., 2].T) == pytest.approx(covariance, rel=0.05)
    assert np.var(deaths[..., 0], axis=0) == pytest.approx(rho[:, 0], rel=0.05)
