import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from engine.inference.gamma_poisson import Gamma


def test_posterior_equals_bayes_rule_on_a_grid():
    z = np.linspace(1e-4, 4, 400_000)
    weight = stats.gamma.pdf(z, 8, scale=1 / 10) * stats.poisson.pmf(12, 20 * z)
    weight /= weight.sum()
    posterior = Gamma(8, 10).updated(deaths=12, expected=20)
    assert posterior.mean == pytest.approx(z @ weight)
    bounds = z[np.searchsorted(np.cumsum(weight), [0.05, 0.95])]
    assert posterior.interval(0.9) == pytest.approx(bounds, abs=2e-5)


@given(st.floats(0.1, 1e6), st.floats(0.3, 3), st.floats(1e-3, 1e6))
def test_forecast_is_scipys_negative_binomial(alpha, mean, expected):
    forecast = Gamma(alpha, alpha / mean).forecast(expected)
    reference = stats.nbinom(alpha, alpha / (alpha + mean * expected))
    assert (forecast.mean, forecast.variance) == pytest.approx(reference.stats(), rel=1e-5)
    assert forecast.interval(0.95) == reference.interval(0.95)


def test_no_exposure_forecasts_no_deaths():
    assert Gamma(100, 100).forecast(0).interval(0.95) == (0, 0)
