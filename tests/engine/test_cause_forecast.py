import numpy as np
import pytest
from scipy import stats

from engine.creditrisk.forecast import estimate_growth, forecast_years, likeliest_growth
from engine.creditrisk.model import Parameters, simulate_deaths
from engine.projection.surfaces import ProjectionError

VARIANCES = np.array([0.004, 0.01])
MODEL = Parameters.plain(
    2000,
    [62, 67],
    np.log(2 * np.array([[0.01, 0.02]])),
    np.full((1, 2), -0.02),
    np.log(np.tile([0.2, 0.3, 0.5], (1, 2, 1))),
    np.zeros((1, 2, 3)),
    VARIANCES,
)


def test_each_years_factors_are_the_papers_and_their_growth_lasts():
    many, rng = MODEL.take(np.zeros(20_000, int)), np.random.default_rng(1)
    fitted, ten, twenty = forecast_years(many, np.array([2010, 2020, 2030]), 2010, 0.2, rng)
    assert (fitted.factors == 1).all() and (twenty.factors[:, 0] == 1).all()
    wide = VARIANCES * (1 + 0.2 * 20) ** 2
    for drawn, variance in zip(twenty.factors.T[1:], wide, strict=True):
        assert stats.kstest(drawn, stats.gamma(1 / variance, scale=variance).cdf).pvalue > 0.01
    rate = 0.01 * np.exp(-0.02 * np.arctan(30 / 150) / np.arctan(1 / 150))
    assert twenty.total[:, 0, 0].mean() == pytest.approx(rate, rel=0.01)
    assert twenty.total[:, 0, 0].var() == pytest.approx(rate**2 * wide @ [0.09, 0.25], rel=0.05)
    assert twenty.by_cause.sum(axis=-1) == pytest.approx(twenty.total)
    ranks = stats.spearmanr(ten.factors[:, 1], twenty.factors[:, 1]).statistic
    assert 2 * np.sin(ranks * np.pi / 6) == pytest.approx(np.sqrt(8 * 24) / 15, abs=0.01)


def test_the_likeliest_growth_is_that_of_the_negative_binomial():
    ahead, deaths = np.array([1.0, 3, 5, 8]), np.array([1040.0, 880, 1190, 760])
    grid = np.linspace(0, 2, 20_001)
    shape = 1 / (0.001 * (1 + grid[:, None] * ahead) ** 2)
    likelihood = stats.nbinom.logpmf(deaths, shape, shape / (shape + 1000)).sum(axis=1)
    expected, variances = np.full(4, 1000.0), np.full(4, 0.001)
    found = likeliest_growth(deaths, expected, variances, ahead)
    assert found == pytest.approx(grid[likelihood.argmax()], abs=2e-4)
    assert likeliest_growth(expected, expected, variances, ahead) == 0


def test_growth_is_recovered_from_years_that_the_refit_did_not_see():
    rng, years, population = (
        np.random.default_rng(1),
        np.arange(2000, 2011),
        np.full((11, 1, 2), 1e7),
    )
    many, asked = MODEL.take(np.zeros(300, int)), set()
    histories = simulate_deaths(many, years, population, rng, many.variances(years, 2007, 1.0))

    def refit(count):
        asked.add(count)
        return MODEL

    found = np.array([estimate_growth(years, each * 1.0, population, refit) for each in histories])
    # Six totals each: a spread from so few is a little low on average.
    assert asked == {8} and 0.85 < found.mean() < 1.05
    with pytest.raises(ProjectionError, match="11 years"):
        estimate_growth(years[:10], histories[0, :10], population[:10], refit)
