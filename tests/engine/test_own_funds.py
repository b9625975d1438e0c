"""The fall in own funds, against the paper's formula written out policy by policy."""

import numpy as np
import pytest
from scipy import stats

from engine.capital.discount import flat, from_spot_rates
from engine.creditrisk.own_funds import Assumptions, Contracts, fall_in_own_funds

CURVE = from_spot_rates(np.array([1.0, 10]), np.array([0.01, 0.04]))
WEIGHTS = np.array([[0.5, 0.2], [0.1, 0.6]])
# Cohort, term, sum assured, annual amount, count.
BOOKS = {
    "term assurance": [(0, 10, 1000.0, 0, 300), (1, 1, 2500.5, 0, 80), (1, 99, 400.0, 0, 200)],
    "annuities": [(0, 99, 0.0, 12.5, 400), (1, 5, 0, 40.0, 300)],
    "both": [(0, 10, 1000.0, 0, 300), (1, 99, 100.0, 70.0, 500)],
}


def contracts(rows):
    cohort, term, *rest = np.array(rows, dtype=float).T
    return Contracts(cohort.astype(int), term.astype(int), *rest)


def assumptions(level=0.0, trend=0.0):
    q = np.outer([0.02, 0.05], np.exp(level + (0.08 + trend) * np.arange(30)))
    q[:, -1] = 1
    return Assumptions(np.minimum(q, 1), WEIGHTS, np.array([0.02, 0.05]) * np.exp(level))


def value(q, term, sum_assured, annual_amount, discount):
    total, alive = 0.0, 1.0
    for year, rate in enumerate(q[:term]):
        total += discount[year + 1] * alive * (rate * sum_assured + (1 - rate) * annual_amount)
        alive *= 1 - rate
    return total


def naive_falls(rows, draws, random, scenarios, assets=0.0, coupon=0.0):
    """Own funds now, less those a year on, discounted."""
    now = assets - sum(n * value(assumptions().q[c], *terms, CURVE) for c, *terms, n in rows)
    falls = []
    for draw in draws:
        factors = random.gamma(1 / draw.variances, draw.variances, (scenarios, 2))
        later = np.full(scenarios, assets * (1 + coupon))
        for cohort, term, sum_assured, pension, lives in rows:
            level = 1 + (factors - 1) @ WEIGHTS[cohort]
            deaths = random.poisson(lives * draw.q[cohort, 0] * level)
            forward = CURVE[1:] / CURVE[1]
            reserve = value(draw.q[cohort, 1:], term - 1, sum_assured, pension, forward)
            later -= deaths * sum_assured + (lives - deaths) * (pension + reserve)
        falls.append(now - CURVE[1] * later)
    return np.array(falls)


@pytest.mark.parametrize("rows", BOOKS.values(), ids=BOOKS)
def test_against_a_naive_simulation(rows):
    random = np.random.default_rng(1)
    draws = [assumptions(*each) for each in random.normal(0, [0.08, 0.004], (30, 2))]
    gain = 1e5 * (CURVE[1] * 1.02 - 1)
    fall = fall_in_own_funds(contracts(rows), CURVE, assumptions(), draws.__getitem__, 30, gain)
    naive = naive_falls(rows, draws, random, 20_000, 1e5, 0.02)
    fixed = naive_falls(rows, [assumptions()], random, 600_000, 1e5, 0.02)
    for found, sample in ((fall.total, naive), (fall.fluctuation, fixed)):
        for level in (0.005, 0.5, 0.995):
            assert found.quantile(level) == pytest.approx(
                np.quantile(sample, level), abs=0.03 * sample.std()
            )
    assert fall.means == pytest.approx(naive.mean(axis=1), abs=0.03 * naive.std())
    assert fall.variances == pytest.approx(naive.var(axis=1), rel=0.05)
    assert fall.total.values @ fall.total.mass == pytest.approx(fall.means.mean(), abs=1e-4)
    assert fall.total.quantile(0.995) > fall.fluctuation.quantile(0.995)


def test_one_year_cover_is_a_poisson_count():
    basis = Assumptions(np.array([[0.01, 1.0]]), np.empty((1, 0)), np.empty(0))
    fall = fall_in_own_funds(contracts([(0, 1, 1e4, 0, 2000)]), flat(0), basis, lambda _: basis, 1)
    assert fall.best_estimate == pytest.approx(2e5)
    assert fall.total.quantile(0.995) == pytest.approx(1e4 * stats.poisson(20).ppf(0.995) - 2e5)
    assert fall.standard_error(0.995) is None


def test_the_standard_error_is_the_spread_between_sets_of_draws():
    def capital(seed):
        levels = np.random.default_rng(seed).normal(0, 0.03, 20)
        book = contracts(BOOKS["annuities"])
        fall = fall_in_own_funds(book, CURVE, assumptions(), lambda n: assumptions(levels[n]), 20)
        return fall.total.quantile(0.995), fall.standard_error(0.995)

    capitals, errors = np.transpose([capital(seed) for seed in range(25)])
    assert errors.mean() == pytest.approx(capitals.std(ddof=1), rel=0.35)
