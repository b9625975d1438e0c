import numpy as np
import pytest
from scipy import stats

from benchmarks.capital import grouping_error, single_lives
from engine.capital import simulation
from engine.capital.cells import group
from engine.capital.internal import internal_capital, mixed_quantile, quantile
from engine.capital.simulation import CORRELATED, FIXED, INDEPENDENT, RANDOM_WALK, Model, seeds_for
from examples import capital_studies
from examples.capital_studies import book, rates

IPS55 = rates(2704)
CHANCE = Model(FIXED, 1.0, 1.0)


@pytest.mark.parametrize(
    ("model", "shares"),
    [
        (Model(INDEPENDENT, 75.0, 100.0), [0.1046, 0.1046, 0.0908, 0.0908]),
        (Model(CORRELATED, 75.0, 100.0), [0.1603, 0.1603, 0.1570, 0.1570]),
        (CHANCE, [0.0284, 0.0267, 0.0090, 0.0084]),
        (Model(FIXED, 0.75, 1.0), [0.1016, 0.1015, 0.0835, 0.0835]),
    ],
    ids=["b", "c and d", "e", "f"],
)
def test_reference_capital_for_ips55(model, shares):
    found = []
    for lives in (1000, 10_000):
        grouped = group(book(IPS55, 65, lives, 0.03))
        capital = internal_capital(grouped, model, 0.995, seeds_for(1, 200_000))
        found += [rule.value / grouped.best_estimate for rule in (capital.r1, capital.r3)]
    assert found == pytest.approx(shares, abs=0.001)


@pytest.mark.parametrize(
    ("lives", "q"), [(1, 0.3), (40, 0.2), (40, 0.9), (3000, 0.01), (10**6, 0.02)]
)
def test_one_years_deaths_are_binomial(lives, q):
    grouped = group(book([q], 65, lives, 0.0))
    alive = (
        simulation.run(grouped.cells, CHANCE, 1, seeds_for(1, 40_000))[:, simulation.AT_HORIZON] * q
    )
    points = stats.binom.ppf([0.005, 0.1, 0.5, 0.9, 0.995], lives, 1 - q)
    chances = stats.binom.cdf(points, lives, 1 - q)
    seen = (np.round(alive / (1 - (1 - q) ** 85))[:, None] <= points).mean(axis=0)
    assert (np.abs(seen - chances) <= 4 * np.sqrt(chances * (1 - chances) / 40_000)).all()


@pytest.mark.parametrize("level", [0.5, 0.9, 0.99, 0.995])
def test_one_lifes_quantile_is_read_off_the_table(level):
    q, runs = rates(2365), 100_000
    # At 99% the table is within sampling error of a step, so either side of it is right.
    noise = 3 * (level * (1 - level) / runs) ** 0.5
    exact = {int((np.cumprod(1 - q[60:]) > 1 - level + side).sum()) for side in (-noise, noise)}
    values = simulation.run(group(book(q, 60, 1, 0.0)).cells, CHANCE, 1, seeds_for(1, runs))
    assert round(quantile(values[:, simulation.VALUE], level).value, 6) in exact


def test_rules_at_a_horizon_and_the_one_year_view_against_a_plain_simulation():
    random, runs, v = np.random.default_rng(1), 200_000, 1 / 1.03

    def annuity(age, level=1.0):
        return (np.cumprod(v * (1 - np.minimum(np.outer(level, IPS55[age:]), 1)), axis=1)).sum(
            axis=1
        )

    z, alive, paid, needed = random.gamma(50, 1 / 50, runs), np.full(runs, 500), 0, []
    for year in range(1, 6):
        alive = alive - random.binomial(alive, z * IPS55[79 + year])
        paid = paid + alive * v**year
        needed.append(paid + alive * v**year * annuity(80 + year) - 500 * annuity(80))
        if year == 1:
            deaths, index = np.unique(500 - alive, return_inverse=True)
            rebased = alive * v * (1 + annuity(81, (50 + deaths) / (50 + 500 * IPS55[80]))[index])
    grouped, model = group(book(IPS55, 80, 500, 0.03)), Model(CORRELATED, 50.0, 50.0)
    found = internal_capital(grouped, model, 0.9, seeds_for(1, runs), horizon=5)
    assert found.r1.value == pytest.approx(np.quantile(np.max(needed, axis=0), 0.9), rel=0.015)
    assert found.r2.value == pytest.approx(np.quantile(needed[-1], 0.9), rel=0.015)
    ours = simulation.after_one_year(grouped.cells, model, seeds_for(2, runs))
    assert ours.mean() == pytest.approx(rebased.mean(), rel=5e-4) and ours.std() == pytest.approx(
        rebased.std(), rel=0.01
    )


def test_couples_against_a_plain_simulation():
    random, shape = np.random.default_rng(1), (50_000, 20)
    first, second = (
        np.searchsorted(1 - np.cumprod(1 - IPS55[age:]), random.random(shape)) for age in (65, 62)
    )
    plain = (first + 0.5 * np.maximum(second - first, 0)).sum(axis=1)
    grouped = group(book(IPS55, 65, 20, 0.0, survivor_share=0.5), singly=0)
    ours = simulation.run(grouped.cells, CHANCE, 1, seeds_for(1, shape[0]))[:, simulation.VALUE]
    assert grouped.best_estimate == pytest.approx(plain.mean(), rel=1e-3)
    assert np.quantile(ours, [0.01, 0.5, 0.99]) == pytest.approx(
        np.quantile(plain, [0.01, 0.5, 0.99]), rel=0.005
    )


def test_the_random_walk_against_a_plain_simulation():
    random, runs = np.random.default_rng(1), 20_000
    trend, factors, alive, plain = np.full(runs, 0.025), np.ones((runs, 50)), 1.0, 0.0
    for year in range(50):
        trend = trend + random.normal(0, 0.0025, runs)
        factors[:, year:] *= 1 - trend[:, None] - random.normal(0, 0.02, (runs, 50 - year))
        alive = alive * (1 - np.minimum(IPS55[70 + year] * factors[:, year], 1))
        plain = plain + alive / 1.03 ** (year + 1)
    cells = group(book(IPS55, 70, 1, 0.03)).cells
    ours = simulation.run(
        cells, Model(RANDOM_WALK, 1.0, 1.0, 0.025, 0.0025, 0.02), 1, seeds_for(1, runs)
    )[:, simulation.SYSTEMATIC]
    assert ours.mean() == pytest.approx(plain.mean(), rel=2e-3) and ours.std() == pytest.approx(
        plain.std(), rel=0.03
    )


def uneven(lives=300):
    random = np.random.default_rng(3)
    return single_lives(
        random.integers(0, 2, lives),
        random.integers(60, 95, lives),
        random.lognormal(8, 1.5, lives),
    )


def test_results_repeat_from_their_seed_on_any_number_of_threads():
    grouped, model = group(uneven()), Model(INDEPENDENT, 50.0, 50.0)
    one, three, other = (
        internal_capital(grouped, model, 0.99, seeds_for(seed, 6000), threads=n)
        for seed, n in [(1, 1), (1, 3), (2, 3)]
    )
    assert (one.r1, one.r3, one.allocation.tolist()) == (
        three.r1,
        three.r3,
        three.allocation.tolist(),
    )
    assert one.r3 != other.r3 and one.allocation.sum() == pytest.approx(one.r3.value)


def test_standard_errors_match_the_scatter_between_seeds():
    grouped, model = group(book(IPS55, 80, 200, 0.03)), Model(CORRELATED, 100.0, 100.0)
    found = [internal_capital(grouped, model, 0.99, seeds_for(seed, 10_000)) for seed in range(80)]
    for name in ("r1", "r3", "trend", "diversifiable"):
        values, errors = np.array([[*vars(getattr(each, name)).values()] for each in found]).T
        assert errors.mean() == pytest.approx(values.std(), rel=0.25), name


def test_grouping_keeps_the_capital_of_very_uneven_pensions():
    ours, theirs = grouping_error(40_000, Model(CORRELATED, 100.0, 100.0))
    assert ours.value == pytest.approx(
        theirs.value, abs=2 * np.hypot(ours.standard_error, theirs.standard_error)
    )


def test_a_mixtures_quantile():
    random = np.random.default_rng(1)
    found = mixed_quantile(
        [random.normal(mean, 1, 50_000) for mean in (0, 3)], np.array([0.9, 0.1]), 0.99
    )
    assert found.value == pytest.approx(3 + stats.norm.ppf(0.9), abs=3 * found.standard_error)
    assert 0.004 < found.standard_error < 0.012


def test_too_few_scenarios_for_the_level_are_refused():
    with pytest.raises(ValueError, match="at least 2,000 scenarios"):
        quantile(np.zeros(1999), 0.995)


def test_the_examples_draw_their_pictures(tmp_path):
    capital_studies.main(tmp_path, 2000)
    assert [path.read_bytes()[1:4] for path in tmp_path.iterdir()] == [b"PNG"] * 2
