"""The one-period distribution, against the paper, closed forms and plain convolution."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from engine.creditrisk.loss import distribution, panjer
from engine.creditrisk.loss.distribution import Inexact, loss_distribution, solve
from engine.creditrisk.loss.fourier import by_fft
from engine.creditrisk.loss.joint import joint_distribution
from engine.creditrisk.loss.lattice import finest_lattice, on_lattice
from engine.creditrisk.loss.poisson_error import excess_variance, total_variation_bound
from engine.creditrisk.loss.policies import Policies
from engine.creditrisk.loss.risk import read_off, refined

LEVELS = (0.01, 0.1, 0.5, 0.9, 0.99)
both_methods = pytest.mark.parametrize("method", ["fft", "panjer"])


def floats(*values):
    return np.array(values, dtype=float)


def alike(lives, variance=0.0, amount=1.0):
    return Policies(floats(0.05), floats(amount), np.ones((1, 1)), floats(variance), lives)


def deaths_law(mean, variance):
    if not variance:
        return stats.poisson(mean)
    return stats.nbinom(1 / variance, 1 / (1 + variance * mean))


def mixed_book(seed, rows=6, largest=9):
    random = np.random.default_rng(seed)
    return Policies(
        random.uniform(0.01, 0.2, rows),
        random.integers(0, largest + 1, rows).astype(float),
        random.dirichlet(np.ones(3), rows)[:, 1:],
        random.uniform(0.01, 0.5, 2),
        random.integers(1, 30, rows).astype(float),
    )


def by_convolution(book, size):
    """Conditions on each sector's number of deaths."""
    total = np.eye(1, size)[0]
    weights = np.column_stack([1 - book.weights.sum(axis=1), book.weights])
    for weight, variance in zip(weights.T, [0, *book.variances], strict=True):
        deaths = book.q * book.count * weight
        one = np.bincount(book.amount.astype(int), deaths) / deaths.sum()
        sector, power = np.zeros(size), np.eye(1, size)[0]
        for chance in deaths_law(deaths.sum(), variance).pmf(np.arange(250)):
            sector += chance * power
            power = np.convolve(power, one)[:size]
        total = np.convolve(total, sector)[:size]
    return total


def simulate(book, amounts, random, scenarios=200_000):
    shape = (scenarios, len(book.variances))
    factors = random.gamma(1 / book.variances, book.variances, shape)
    return random.poisson(book.q * book.count * (1 + (factors - 1) @ book.weights.T)) @ amounts


@both_methods
@pytest.mark.parametrize(
    ("variance", "printed"), [(0, [449, 471, 500, 529, 553]), (0.1, [204, 309, 483, 712, 944])]
)
def test_table_2_1(method, variance, printed):
    found = loss_distribution(alike(10_000, variance), method=method)
    assert [found.quantile(level) for level in LEVELS] == printed
    assert total_variation_bound(alike(10_000, variance)) == pytest.approx(0.05)


def test_the_distance_from_the_binomial_is_the_papers():
    found = loss_distribution(alike(10_000))
    gap = np.abs(found.mass - stats.binom(10_000, 0.05).pmf(found.values)).sum() / 2
    assert gap == pytest.approx(0.0124, abs=5e-5)


@both_methods
@pytest.mark.parametrize("deaths", [1e-9, 0.3, 745, 746, 5000, 1e6])
@pytest.mark.parametrize("variance", [0, 1e-4, 0.02])
def test_any_expected_count(method, deaths, variance):
    found, law = (
        loss_distribution(alike(20 * deaths, variance), method=method),
        deaths_law(deaths, variance),
    )
    some = slice(None, None, 1 + len(found.mass) // 300)
    assert found.unit == 1
    assert found.cumulative[some] == pytest.approx(law.cdf(found.values[some]), abs=1e-8)
    assert law.cdf(found.values[0] - 1) <= 1e-13 and law.sf(found.values[-1]) <= 1e-13
    assert found.quantile(0.995) == law.ppf(0.995)


@both_methods
def test_a_vanishing_variance_is_poisson_and_a_vast_one_is_still_right(method):
    assert loss_distribution(alike(1e5, 1e-18), method=method).quantile(0.99) == 5165
    found = loss_distribution(alike(100, 200.0), method=method)
    assert found.quantile(0.999) == deaths_law(5, 200.0).ppf(0.999)


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_both_methods_equal_plain_convolution(seed):
    book = mixed_book(seed)
    for method in ("fft", "panjer"):
        found = loss_distribution(book, method=method)
        expected = by_convolution(book, found.first + len(found.mass))[found.first :]
        assert found.mass == pytest.approx(expected, abs=1e-12)


def test_the_recursion_survives_rescaling_between_distant_amounts():
    book = Policies(floats(0.5, 0.5), floats(1, 20_000), count=floats(10_000, 4))
    found = loss_distribution(book, method="panjer")
    large, small = np.divmod(found.values, 20_000)
    expected = stats.poisson(2).pmf(large) * stats.poisson(5000).pmf(small)
    assert np.abs(found.mass - expected).max() < 1e-12


def test_a_tie_goes_to_the_least_value():
    geometric = loss_distribution(alike(20, 1.0))
    assert [geometric.quantile(p) for p in (0.5, 0.75, 0.875, 0.876)] == [0, 1, 2, 3]


@pytest.mark.parametrize("level", [0.005, 0.3, 0.5, 0.995])
def test_shortfall_is_the_mean_of_the_quantiles_in_the_tail(level):
    edges = np.append(0, deaths_law(50, 0.1).cdf(np.arange(1000)))
    inside = np.diff(np.clip(edges, *((0, level) if level < 0.5 else (level, 1))))
    expected = 3 * np.arange(1000) @ inside / inside.sum()
    assert loss_distribution(alike(1000, 0.1, 3)).shortfall(level) == pytest.approx(expected)


@pytest.mark.parametrize("window", [range(512), range(480, 992), range(460, 540)])
def test_wrapping_round_is_caught_though_it_keeps_the_mass(window):
    lattice = on_lattice(alike(10_000), 1.0)
    assert by_fft(lattice, window).sum() > 0.99
    with pytest.raises(Inexact):
        solve(lattice, window, "fft")


@pytest.mark.parametrize("spoil", [lambda mass: 0.88 * mass, lambda mass: np.roll(mass, 1)])
def test_each_method_catches_a_fault_in_the_other(monkeypatch, spoil):
    for module, name, method in ((panjer, "by_panjer", "panjer"), (distribution, "by_fft", "auto")):
        with monkeypatch.context() as patch:
            right = getattr(module, name)
            patch.setattr(module, name, lambda *given, right=right: spoil(right(*given)))
            with pytest.raises(Inexact, match="differ"):
                loss_distribution(alike(10_000), method=method)


@pytest.mark.parametrize(("amount", "unit"), [(1, 1), (12_000, 1), (77_777, 77_777), (0.35, 0.35)])
def test_a_unit_that_rounds_nothing_is_kept_while_it_fits(amount, unit):
    lattice = finest_lattice(alike(10_000, amount=amount))
    assert (lattice.unit, lattice.rounding) == (unit, 0)


def test_the_automatic_unit_is_the_finest_round_one_that_fits():
    book = replace(mixed_book(1), amount=floats(1e6, 2e6 + 1, 3e6, 17, 5e5, 1234.56))
    lattice = finest_lattice(book)
    assert lattice.unit == 50 and len(lattice.window) < 2**22 < len(on_lattice(book, 20).window)


def test_stochastic_rounding_keeps_the_mean_and_reports_what_it_adds():
    book = replace(mixed_book(2), amount=floats(0.2, 1.7, 12.9, 3, 44.4, 8.01))
    found = loss_distribution(book, unit=5.0)
    assert found.values @ found.mass == pytest.approx(book.mean)
    spread = (found.values - book.mean) ** 2 @ found.mass
    assert spread == pytest.approx(book.variance + found.rounding**2) and found.rounding > 1
    assert read_off(book, found, [0.5])[0.5].coarse


def test_one_vast_policy_does_not_blur_the_lower_quantiles():
    book = Policies(floats(0.05, 1e-4), floats(1, 1e12 + 1), count=floats(10_000, 1))
    found = loss_distribution(book)
    risks = refined(book, found, [0.01, 0.99, 0.99999])
    assert found.unit > 1000
    for level in (0.01, 0.99):
        assert risks[level].quantile == stats.poisson(500).ppf(level * np.exp(1e-4))
        assert not risks[level].coarse
    assert risks[0.99].shortfall == pytest.approx(1e10 + 561, abs=2)
    assert risks[0.99999].quantile == pytest.approx(1e12, rel=1e-5)


def test_amounts_of_both_signs_give_a_skellam_law():
    book = Policies(floats(0.1, 0.2), floats(1, -1), count=floats(3000, 9000))
    found = loss_distribution(book)
    assert found.mass == pytest.approx(stats.skellam(300, 1800).pmf(found.values), abs=1e-12)
    with pytest.raises(ValueError, match="negative"):
        loss_distribution(book, method="panjer")


@both_methods
def test_nothing_at_risk(method):
    for book in (alike(0), alike(10, 0.1, amount=0), Policies(floats(), floats())):
        found = loss_distribution(book, method=method)
        assert (found.quantile(0.995), found.shortfall(0.995)) == (0, 0)
        assert total_variation_bound(book) == 0


def test_a_fixed_factor_joins_the_idiosyncratic_deaths():
    book = Policies(floats(0.05), floats(1), floats([0.5, 0.3]), floats(0.1, 0.2), 1000)
    found = loss_distribution(book.given({0: 0.8}))
    counts = np.arange(found.first + len(found.mass))
    expected = np.convolve(stats.poisson(10 + 20).pmf(counts), deaths_law(15, 0.2).pmf(counts))
    assert found.mass == pytest.approx(expected[found.first : len(counts)], abs=1e-12)
    assert alike(100, 0.1).given({0: 0.0}).mean == 0


def test_random_amounts_against_a_simulation():
    amounts, chances = floats(0, 2, 7), floats(0.2, 0.5, 0.3)
    book = Policies(
        np.full(3, 0.2), amounts, np.ones((1, 1)), floats(0.05), 40, chances, np.zeros(3, int)
    )
    random = np.random.default_rng(1)
    p = 0.2 * random.gamma(20, 0.05, 400_000)
    poisson = random.multinomial(random.poisson(40 * p), chances) @ amounts
    exact = random.multinomial(random.binomial(40, p), chances) @ amounts
    found = loss_distribution(book)
    below = np.searchsorted(np.sort(poisson), found.values, "right") / len(p)
    assert found.cumulative == pytest.approx(below, abs=0.003)
    assert book.variance - excess_variance(book) == pytest.approx(exact.var(), rel=0.01)


@both_methods
def test_two_quantities_against_a_simulation(method):
    book, second = mixed_book(3, largest=4), floats(3, 0, 1, 1, 0, 2)
    joint = joint_distribution(book, second, method)
    x, y = simulate(book, np.column_stack([book.amount, second]), np.random.default_rng(2)).T
    below = joint.mass.cumsum(axis=0).cumsum(axis=1)
    for a, b in np.quantile([x, y], [0.1, 0.5, 0.9], axis=1).astype(int):
        for edge in (b // 2, b, b + 5):
            assert below[a, edge] == pytest.approx(np.mean((x <= a) & (y <= edge)), abs=0.004)
    assert joint.mass.sum(axis=1) == pytest.approx(loss_distribution(book).mass, abs=1e-12)
    assert book.covariance(second) == pytest.approx(np.cov(x, y)[0, 1], rel=0.02)


def test_rounding_two_quantities_far_from_zero_keeps_means_and_covariance():
    book = Policies(floats(0.1, 0.2), floats(1234.5, 777.77), count=floats(4000, 1000))
    second = floats(np.pi, 10.1)
    joint = joint_distribution(book, second)
    x, y = joint.first - book.mean, joint.second - (400 * np.pi + 200 * 10.1)
    assert joint.first[0] > 0 and joint.second[0] > 0
    assert x @ joint.mass.sum(axis=1) == pytest.approx(0, abs=1e-4)
    assert x @ joint.mass @ y == pytest.approx(400 * 1234.5 * np.pi + 200 * 777.77 * 10.1)


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.floats(0.01, 1))
def test_the_poisson_bound_holds_against_the_exact_model(seed, variance):
    random = np.random.default_rng(seed)
    q, weight = random.uniform(0, 0.15, 3), random.uniform(0, 1, 3)
    amount, count = random.integers(1, 3, 3), random.integers(1, 60, 3)
    book = Policies(q, amount.astype(float), weight[:, None], floats(variance), count.astype(float))
    found = loss_distribution(book)
    size = max(found.first + len(found.mass), amount @ count + 1)
    factor = stats.gamma(1 / variance, scale=variance).ppf((np.arange(400) + 0.5) / 400)
    p = np.minimum(q * (1 - weight + np.outer(factor, weight)), 1)[..., None]
    roots = np.exp(-2j * np.pi * np.outer(amount, np.arange(size)) / size)
    exact = np.fft.ifft(((1 - p + p * roots) ** count[:, None]).prod(axis=1).mean(axis=0)).real
    exact[found.first : found.first + len(found.mass)] -= found.mass
    assert np.abs(exact).sum() / 2 < total_variation_bound(book) < 0.7


@pytest.mark.parametrize(
    "change",
    [
        {"q": floats(np.nan)},
        {"q": floats(-0.1)},
        {"amount": floats(np.inf)},
        {"amount": floats(1, 2)},
        {"weights": floats([1.1])},
        {"variances": floats(-1)},
        {"variances": floats(0.1, 0.1)},
        {"probability": 1.5},
        {"count": 1e12},
    ],
)
def test_unusable_arrays_are_refused(change):
    with pytest.raises(ValueError):
        replace(alike(10), **change)
