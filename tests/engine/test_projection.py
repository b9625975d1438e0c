from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats
from scipy.interpolate import BSpline

from engine.projection import poisson
from engine.projection.assumed import Improvement, improvement_walk, towards_target
from engine.projection.backtest import predicted_deaths, score
from engine.projection.expectancy import life_expectancy
from engine.projection.lee_carter import lee_carter
from engine.projection.offset import offset_to
from engine.projection.p_splines import p_spline
from engine.projection.random_walk import continue_walk
from engine.projection.single_ages import over_bands, single_ages
from engine.projection.surfaces import Experience, Projection, ProjectionError, band
from engine.projection.trends import gompertz_by_year, trend_by_age
from tests.support.experiences import by_chance, exact, gompertz, singles

METHODS = [lee_carter, p_spline, partial(p_spline, cohort=True), trend_by_age, gompertz_by_year]
AGES = np.arange(60, 90)
GROUPS = np.array([*([age, age + 4] for age in range(50, 85, 5)), [85, 150]])


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def peers_data():
    age, t = AGES[:, None], np.arange(25)
    exposure = 2e5 * np.exp(-0.06 * (age - 60)) * np.ones(25)
    trend = (0.05 - 0.0004 * age) * (t + 2 * np.sin(t / 3))
    rates = np.exp(-10.3 + 0.1 * age - trend + 0.03 * np.sin(7 * age + t**2))
    return Experience(singles(60, 89), 1990, np.round(exposure * rates), exposure)


# From projection_peers.R: log rates at five cells, and the dispersion.
@pytest.mark.parametrize(
    ("method", "figures"),
    [
        (lee_carter, [-4.308193, -1.394600, -3.109319, -4.981913, -1.776320, 1.960935]),
        (trend_by_age, [-4.327850, -1.406886, -3.145045, -4.923341, -1.742131, 4.870264]),
        (gompertz_by_year, [-4.298687, -1.400928, -3.114804, -4.973803, -1.779164, 1.951839]),
        (
            partial(p_spline, smoothing=(300, 40)),
            [-4.296725, -1.391487, -3.112391, -4.978588, -1.774296, 1.860691],
        ),
        (
            partial(p_spline, smoothing=(300, 40), cohort=True),
            [-4.317337, -1.381377, -3.111784, -4.986175, -1.783888, 1.813916],
        ),
    ],
)
def test_fits_match_gnm_glm_and_mgcv(method, figures, rng):
    found = method(peers_data(), 2020, 10, rng)
    cells = np.log(found.rates[[0, 29, 14, 0, 29], [0, 0, 12, 24, 24]])
    assert found.converged and cells == pytest.approx(figures[:5], abs=1e-4)
    assert found.dispersion == pytest.approx(figures[5], rel=1e-3)


def test_standard_errors_match_glm_and_mgcv(rng):
    ahead = np.log(trend_by_age(peers_data(), 2034, 4000, rng).draws[:, 15, -1])
    assert [ahead.mean(), ahead.std()] == pytest.approx([-3.657640, 0.033233], abs=0.0015)
    for cohort, dimension, error in [(False, 33.90207, 0.009626), (True, 36.12000, 0.007064)]:
        found = p_spline(peers_data(), 2014, 3000, rng, cohort=cohort, smoothing=(300, 40))
        assert found.parameters["dimension"] == pytest.approx(dimension, rel=1e-5)
        assert np.log(found.draws[:, -1, -1]).std() == pytest.approx(error, rel=0.05)


@pytest.mark.parametrize("method", METHODS)
def test_a_steady_fall_is_carried_on_whatever_the_horizon(method):
    data = exact(gompertz(AGES, range(20)))
    near, far = (method(data, until, 20, np.random.default_rng(1)) for until in (2015, 2060))
    assert far.rates == pytest.approx(gompertz(AGES, range(71)), rel=2e-3)
    assert near.draws == pytest.approx(far.draws[..., :26], rel=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_cells_ages_and_years_with_no_deaths_or_exposure_stay_finite(method, rng):
    truth = gompertz(AGES, range(15))
    data = by_chance(truth, 60.0, rng)
    data.deaths[:3] = data.deaths[:, 4] = 0
    data.exposure[10] = data.exposure[:, 7] = data.exposure[-4:, :5] = 0
    found = method(data, 2030, 100, rng)
    assert found.converged and np.isfinite(found.draws).all() and found.rates.min() > 0
    assert np.isfinite(single_ages(found.bands, found.rates)).all()
    assert (found.rates[:, :15] * data.exposure).sum() == pytest.approx(
        data.deaths[data.exposure > 0].sum(), rel=1e-3
    )
    assert found.rates[10, 7] == pytest.approx(truth[10, 7], rel=0.9)


@pytest.mark.parametrize("method", METHODS)
def test_a_fit_that_is_cut_short_says_so_and_too_little_data_is_refused(method, rng, monkeypatch):
    with pytest.raises(ProjectionError, match="5 years with exposure, and has 4"):
        method(peers_data().between(1990, 1993), 2020, 10, rng)
    monkeypatch.setattr(poisson, "_CLOSE_ENOUGH", -1.0)
    monkeypatch.setattr(poisson, "MOST_STEPS", 1)
    assert not method(peers_data().between(1990, 1999), 2020, 10, rng).converged


def test_the_walk_is_students_t_with_the_error_in_its_drift(rng):
    path = np.cumsum(rng.normal(-0.02, 0.03, 9))
    walk = continue_walk(path[None], np.tile(path, (100_000, 1, 1)), np.arange(9), 19, rng)
    steps = np.diff(path)
    scale = steps.std(ddof=1) * np.sqrt(10 + 10**2 / 8)
    wanted = stats.t(7, path[-1] + 10 * steps.mean(), scale).interval(0.9)
    assert band(walk.draws[:, 0, -1], 0.9) == pytest.approx(wanted, abs=0.03 * scale)


def test_lee_carter_bands_cover_simulated_futures(rng):
    ages, scores = np.arange(60, 68), []
    for _ in range(200):
        k = np.cumsum(rng.normal(-0.02, 0.02, 25))
        rates = gompertz(ages, [0]) * np.exp(np.linspace(1.4, 0.6, 8)[:, None] * k)
        data = by_chance(rates, 1e6, rng)
        found = lee_carter(data.between(0, 2004), 2014, 200, rng)
        scores.append(score(predicted_deaths(found, data.between(2005, 2014), 0.9, rng)))
    # Cells of one history move together, so the standard error is about 0.015.
    assert np.mean([each.coverage for each in scores]) == pytest.approx(0.9, abs=0.04)


def test_p_spline_bands_cover_a_surface_from_their_own_prior(rng):
    """With age held straight, the level's coefficients are a twice-summed random walk."""
    ages, covered = np.arange(60, 66), []
    for _ in range(120):
        # Four coefficients across age share each step, and a slope in age has steps of its own.
        level, slope = np.cumsum(np.cumsum(rng.normal(0, 1 / np.sqrt(2000), (2, 10)), 1), 1)
        across = np.arange(4) - 1.5
        coefficients = level[:, None] / 2 + slope[:, None] * across / np.sqrt(5)
        in_time = BSpline.design_matrix(np.arange(36.0), 5.0 * np.arange(-3, 11), 3)
        in_age = BSpline.design_matrix(ages * 1.0, 60 + 5.0 * np.arange(-3, 5), 3)
        rates = gompertz(ages, range(36)) * np.exp(in_age @ (in_time @ coefficients).T)
        data = by_chance(rates[:, :21], 1e5, rng)
        found = p_spline(data, 2025, 200, rng, smoothing=(1e7, 2000))
        lower, upper = band(found.draws[..., -1], 0.9)
        covered.append((lower < rates[:, -1]) & (rates[:, -1] < upper))
    assert np.mean(covered) == pytest.approx(0.9, abs=0.06)


def test_smoothing_follows_a_real_bend_and_ignores_noise(rng):
    straight = gompertz(AGES, range(30))
    bent = straight * np.exp(0.1 * np.sin(np.arange(30) / 4))
    shocked = straight * rng.lognormal(0, 0.05, straight.shape)
    found = [p_spline(by_chance(r, 1e5, rng), 2019, 1, rng) for r in (straight, bent, shocked)]
    assert found[0].parameters["dimension"] < 6 and found[2].parameters["dimension"] < 8
    assert found[1].rates == pytest.approx(bent, rel=0.02) and found[2].dispersion > 10


def test_a_cohort_effect_is_carried_along_the_diagonal(rng):
    born = 1990 + np.arange(40) - AGES[:, None]
    rates = gompertz(AGES, range(40)) * np.exp(-0.15 * np.exp(-(((born - 1940) / 8) ** 2)))
    data = by_chance(rates[:, :25], 1e6, rng)
    period, cohort = (p_spline(data, 2029, 1, rng, cohort=c).rates for c in (False, True))
    errors = [np.abs(np.log(found / rates)[15:, 34]).mean() for found in (period, cohort)]
    assert errors[1] < 0.02 and errors[1] < errors[0] / 2


def known(rates, first_age=60, draws=1):
    bands = singles(first_age, first_age + len(rates) - 1)
    return Projection(bands, 1990, rates, np.tile(rates, (draws, 1, 1)))


def test_a_small_book_takes_the_references_trend_and_its_own_level(rng):
    rates = gompertz(AGES, range(40))
    book = by_chance(0.8 * rates[:20, :10], 100.0, rng)
    found = offset_to(known(rates, draws=4000), book, rng)
    ratio = book.deaths.sum() / (100 * rates[:20, :10]).sum()
    assert found.rates == pytest.approx(ratio * rates, rel=1e-3)
    assert np.log(found.draws[:, 5, -1]).std() == pytest.approx(
        np.sqrt(found.dispersion / book.deaths.sum()), rel=0.05
    )
    # An error in the reference's level is no error in the book's.
    unsure = replace(known(rates), draws=rates * rng.lognormal(0, 0.3, (4000, 1, 1)))
    assert offset_to(unsure, book, rng).draws[:, 5, -1].std() == pytest.approx(
        found.draws[:, 5, -1].std(), rel=0.1
    )


def test_a_larger_book_shows_a_gap_that_closes_with_age(rng):
    rates = gompertz(AGES, range(20))
    own = rates * np.linspace(0.6, 1, 30)[:, None]
    found = offset_to(known(rates), by_chance(own[:, :10], 2e4, rng), rng)
    assert found.rates == pytest.approx(own, rel=0.06)


def test_a_target_is_met_in_its_year_and_then_held():
    found = towards_target(known(np.array([[0.02], [0.04]])), np.array([0.005, 0.04]), 2000, 2005)
    assert found.rates[0, [0, 5, 10, 15]] == pytest.approx([0.02, 0.01, 0.005, 0.005])
    assert found.rates[1] == pytest.approx(0.04) and found.draws is None


def test_the_improvement_walk_has_its_closed_form_spread(rng):
    found = improvement_walk(known(gompertz([60, 61], [0]), draws=20_000), Improvement(), 2010, rng)
    q, drawn = -np.expm1(-found.rates[0]), np.log(-np.expm1(-found.draws[..., -1]))
    assert q[-1] == pytest.approx(q[0] * 0.975**20)
    shared, own = 0.0025**2 * sum(n * n for n in range(1, 21)), 20 * 0.02**2
    assert np.cov(drawn.T)[0] * 0.975**2 == pytest.approx([shared + own, shared], rel=0.05)


def logistic(ages, slope=0.11):
    return np.log1p(np.exp(-2.3 + slope * (np.asarray(ages) - 85.0)))[:, None]


@pytest.mark.parametrize("bands", [GROUPS, GROUPS[:-1], singles(50, 95)])
def test_the_logistic_law_is_recovered_at_every_age(bands):
    truth = logistic(range(50, 121))
    assert single_ages(bands, over_bands(truth, 50, bands)) == pytest.approx(truth, rel=1e-8)


@settings(max_examples=40)
@given(st.lists(st.floats(-1.0, 1.0), min_size=8, max_size=8))
def test_single_ages_give_each_group_its_rate_back(noise):
    rates = over_bands(logistic(range(50, 121)), 50, GROUPS) * np.exp(noise)[:, None]
    forces = single_ages(GROUPS, rates)
    assert (
        over_bands(forces, 50, GROUPS) == pytest.approx(rates)
        and (np.diff(forces[40:].T) > 0).all()
    )


def test_an_open_group_far_in_the_future_still_gets_its_rate_back():
    slow = [4e-5, 4e-5, 7e-5, 1.5e-4, 4e-4, 1e-3, 4e-3, 0.029]
    overshooting = [1.7e-4, 2.7e-4, 4.1e-4, 6.2e-4, 1e-3, 2e-3, 4.7e-3, 0.0275]
    rates = np.array([slow, overshooting]).T
    assert over_bands(single_ages(GROUPS, rates), 50, GROUPS) == pytest.approx(rates)


def test_life_expectancy_against_integration():
    rates = gompertz(range(60, 121), range(70))
    projection = replace(known(rates), draws=np.array([rates, 0.8 * rates]))

    def survival(forces, t):
        return np.exp(-np.interp(t, np.arange(57), np.cumsum([0, *forces])))

    times = np.linspace(0, 56, 56_001)
    for kind, forces in {"period": rates[5:, 3], "cohort": rates[5:, 3:].diagonal()}.items():
        found = life_expectancy(projection, rates, 65, 1993, kind)
        wanted = [integrate.trapezoid(survival(f, times), times) for f in (forces, 0.8 * forces)]
        assert [found.years, *found.draws] == pytest.approx([wanted[0], *wanted])
    curtate = life_expectancy(projection, rates, 65, 1993, "cohort_curtate")
    assert curtate.years == pytest.approx(survival(forces, np.arange(1, 57)).sum())


def test_scores_by_hand(rng):
    projection = known(np.full((2, 3), 0.01), draws=20_000)
    exposure = np.array([[1e4, 1e4], [1e4, 0]])
    later = Experience(singles(60, 61), 1991, np.array([[100.0, 130], [0, 0]]), exposure)
    predicted = predicted_deaths(projection, later, 0.9, rng)
    assert predicted[2:, 0, 0] == pytest.approx(stats.poisson(100).interval(0.9), abs=1)
    found = score(predicted)
    assert (found.cells, found.error) == (3, pytest.approx(130 / 230))
    assert found.deviance == pytest.approx(2 * (130 * np.log(1.3) - 30) + 200)
    assert [found.coverage, found.below, found.above] == pytest.approx([1 / 3] * 3)
    wide = predicted_deaths(replace(projection, dispersion=4.0), later, 0.9, rng)
    assert wide[2:, 0, 0] == pytest.approx(stats.nbinom(100 / 3, 0.25).interval(0.9), abs=1)
