from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

from engine.creditrisk.estimation.fitting import fit
from engine.creditrisk.estimation.joint_mode import factor_modes
from engine.creditrisk.estimation.observations import Family, Observations
from engine.creditrisk.model import DRAWN
from tests.support.cause_models import known_model, observed


def test_intervals_cover_the_truth_as_often_as_they_claim():
    truth, inside = known_model(), {"q": [], "weights": [], "variances": []}
    for seed in range(15):
        drawn = fit(observed(truth, seed), seed=seed, most_draws=100).parameters
        for name, hits in inside.items():
            draws, true = (getattr(each, name)([1990, 2014]) for each in (drawn, truth))
            low, high = np.quantile(draws, [0.1, 0.9], axis=0)
            hits.append((low < true) & (true < high))
    assert np.mean(inside["q"]) == pytest.approx(0.8, abs=0.1)
    assert np.mean(inside["weights"]) == pytest.approx(0.8, abs=0.1)
    assert np.mean(inside["variances"]) == pytest.approx(0.8, abs=0.17)


@pytest.mark.parametrize("method", ["moments", "map"])
def test_point_estimates_find_the_truth_in_a_long_history(method):
    truth = known_model()
    truth = replace(truth, beta=truth.beta / 10, v=truth.v / 10)
    result = fit(observed(truth, 1, years=300), method=method)
    assert result.converged
    assert result.parameters.q([2000, 2250]) == pytest.approx(truth.q([2000, 2250]), rel=0.02)
    assert result.parameters.weights(2100) == pytest.approx(truth.weights(2100), abs=0.01)
    assert result.parameters.variance == pytest.approx(truth.variance, rel=0.25)


def test_map_is_the_peak_of_the_joint_density():
    data = observed(known_model(), 2)
    model = fit(data, method="map").parameters
    rho = model.expected_deaths(data.years, data.population)[0, ..., 2]
    deaths = data.deaths[..., 2]

    def loss(logs):
        variance, factors = np.exp(logs[0]), np.exp(logs[1:])
        prior = stats.gamma.logpdf(factors, 1 / variance, scale=variance).sum()
        return -prior - stats.poisson.logpmf(deaths, rho * factors[:, None, None]).sum()

    totals = deaths.sum(axis=(1, 2)), rho.sum(axis=(1, 2))
    start = np.log([0.02, *totals[0] / totals[1]])
    peak = np.exp(optimize.minimize(loss, start, jac="3-point").x)
    assert model.variance[0, 1] == pytest.approx(peak[0], rel=1e-3)
    assert factor_modes(*totals, model.variance[0, 1]) == pytest.approx(peak[1:], abs=1e-4)
    # By the levels too: given the factors, each series' deaths are as expected.
    fitted = (rho * peak[1:, None, None]).sum(axis=0)
    assert fitted == pytest.approx(deaths.sum(axis=0), rel=1e-4)


def test_map_names_a_factor_too_faint_for_a_joint_mode():
    assert fit(observed(known_model(deviations=(0.0, 0.1)), 1), method="map").unsolved == (0,)


@pytest.mark.parametrize("method", ["moments", "map", "mcmc"])
def test_cells_with_no_deaths_or_nobody_stay_finite(method):
    truth = known_model(groups=4)
    data = observed(truth, 1, population=300, years=12)
    for cells in (np.s_[:, 0, 1], np.s_[3], np.s_[1:, 1, 3]):
        data.population[cells] = data.deaths[cells] = 0
    data.deaths[:, 1, 0] = data.deaths[..., 2] = 0
    result = fit(data, method=method, most_draws=50)
    assert all(np.isfinite(getattr(result.parameters, name)).all() for name in DRAWN)
    assert np.isfinite([result.criteria.aic, result.criteria.bic]).all()
    rates = np.median(result.parameters.q(1995)[:, 0], axis=0)
    assert rates[1, 0] < 1e-3
    assert 0.2 < rates[0, 1] / truth.q(1995)[0, 0, 0, 1] < 5


def test_one_factor_can_have_all_the_weight():
    truth = known_model(deviations=(0.05,))
    truth.u[..., 0] = -50
    result = fit(observed(truth, 1), method="map")
    assert result.free_parameters == 13
    assert result.parameters.weights(2100)[..., 1] == pytest.approx(1, abs=1e-12)


def test_criteria_find_a_cohort_effect_only_where_there_is_one():
    plain = known_model(groups=6)
    bump = np.array([[[0, 0.15, 0]] * 2])
    born = replace(plain, cohorts=np.array([1923.0, 1928, 1933]), kappa=bump)
    for truth in (plain, born):
        without, cohort = (
            fit(observed(truth, 1), Family(cohort=each), "map") for each in (False, True)
        )
        assert (cohort.criteria.aic < without.criteria.aic) == (truth is born)
        assert (cohort.criteria.bic < without.criteria.bic) == (truth is born)
    assert cohort.parameters.q([1995, 2010]) == pytest.approx(born.q([1995, 2010]), rel=0.05)


def test_criteria_follow_their_formulas():
    result = fit(observed(known_model(), 1), most_draws=200)
    criteria = result.criteria
    assert result.free_parameters == criteria.degrees_of_freedom == 6 * 6 + 2
    assert criteria.aic == pytest.approx(76 - 2 * criteria.log_likelihood)
    assert criteria.bic - criteria.aic == pytest.approx(38 * (np.log(25 * 6 * 3) - 2))
    # With much data and weak priors, DIC tends to AIC.
    assert criteria.dic_degrees_of_freedom == pytest.approx(38, abs=2)
    assert criteria.dic == pytest.approx(criteria.aic, abs=4)


def test_an_estimated_trend_finds_its_turning_year():
    truth = known_model(deviations=())
    truth = replace(truth, zeta=truth.zeta + 15, eta=truth.eta * 0 + 0.08)
    data = observed(truth, 1, population=5e6, years=40)
    fixed, free = (fit(data, Family(estimate_trend=each), "map") for each in (False, True))
    assert free.converged and free.criteria.bic < fixed.criteria.bic
    assert free.parameters.zeta == pytest.approx(truth.zeta, abs=1)
    assert free.parameters.eta == pytest.approx(truth.eta, rel=0.1)
    assert free.parameters.q(2060) == pytest.approx(truth.q(2060), rel=0.05)


def bernoulli_fit(slopes):
    ages, years = 60.0 + np.arange(len(slopes)), 2000.0 + np.arange(20)
    q = np.exp(-4.5 + 0.09 * (ages - 60) + slopes * (years[:, None] - 2010))[:, None]
    deaths = np.random.default_rng(1).binomial(3000, q).astype(float)
    data = Observations(years, ages, deaths[..., None], 3000 - deaths / 2)
    smooth, rough = fit(data, Family(bernoulli=True), "map"), fit(data, method="map")
    return smooth, rough, q


def test_cross_validation_smooths_as_much_as_the_truth_allows():
    even, unsmoothed, q = bernoulli_fit(np.full(30, -0.02))
    jagged, _, _ = bernoulli_fit(-0.02 + 0.03 * (-1) ** np.arange(30))
    assert even.smoothing["beta"] > 100 * jagged.smoothing["beta"]
    assert even.parameters.beta.std() < unsmoothed.parameters.beta.std() / 3
    assert even.criteria.degrees_of_freedom < 40 < jagged.criteria.degrees_of_freedom
    assert even.parameters.death_probabilities(2010)[0, 0] == pytest.approx(q[10], rel=0.1)
