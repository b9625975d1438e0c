"""The checks of the paper's section 5, each judged against histories simulated from the fit.

A check is many tests that overlap, on residuals of fitted trends and often of small counts, so
no textbook distribution fits the share that pass. Each simulated history has its trends fitted
again and goes through the same tests, which gives that share's distribution.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from engine.arrays import Floats, Ints
from engine.creditrisk.estimation.observations import Observations
from engine.creditrisk.model import Parameters, draw_factors

LEVEL = 0.05
HISTORIES = 199
FEWEST_YEARS = 8
_HIGHEST_ORDER = 10
# Pairs grow with the square, so beyond this many series an even spread of them is paired.
_MOST_PAIRED = 400
_TINY = 1e-12


@dataclass(frozen=True)
class Check:
    name: str
    tests: int
    accepted: float  # the share of the tests, as the paper reports it
    expected: float  # that share if the model holds
    p_value: float  # of the check as a whole

    @property
    def passed(self) -> bool:
        return self.p_value > LEVEL


def validate(
    data: Observations,
    parameters: Parameters,
    rng: np.random.Generator,
    histories: int = HISTORIES,
) -> list[Check]:
    """Leaves out a check that has nothing to test, and all of them if the years are too few."""
    years = data.population.any(axis=(1, 2))
    # Only age groups seen in every year make series that can be compared.
    cells = (data.population[years] > 0).all(axis=0)
    if years.sum() < FEWEST_YEARS or not cells.any():
        return []
    few = parameters.thinned(50)
    exposure = data.population if parameters.central else data.lives
    each = (few.take(n).expected_deaths(data.years, exposure)[0] for n in range(few.draws))
    expected = (np.asarray(sum(each)) / few.draws)[years][:, cells]
    if parameters.central:
        variances = np.tile(parameters.variance.mean(axis=0), (histories, len(expected), 1))
        simulated = rng.poisson(expected * draw_factors(variances, rng)[:, :, None])
    else:
        lives = exposure[years][:, cells, None]
        trials = np.ceil(lives).astype(np.int64)
        simulated = rng.binomial(trials, expected / trials, (histories, *expected.shape))
    # The first history is the real one. Axes: history, cause, cell, year.
    deaths = np.concatenate([data.deaths[years][:, cells][None], simulated]).transpose(0, 3, 2, 1)
    bent = bool((parameters.zeta != parameters.origin).any())
    time = (data.years[years] - data.years.mean()) / np.ptp(data.years)
    basis = np.linalg.qr(np.vander(time, 3 if bent else 2))[0]

    fitted = _refitted(deaths, expected.T + _TINY, basis)
    factors = (deaths.sum(axis=2) + _TINY) / fitted.sum(axis=2)
    given = fitted * factors[:, :, None]
    given[:, 0] = fitted[:, 0]
    # A series with no death, or that is the whole of its factor, has nothing to show.
    live = deaths[0].sum(axis=-1) > 0
    free = live & ((live.sum(axis=1) > 1) | (np.arange(len(live)) == 0))[:, None]
    residuals = _without(basis, (deaths - given) / np.sqrt(given))[:, free]
    factors = factors[:, 1:][:, live[1:].any(axis=1)]
    checks = [
        _covariances(deaths / fitted - 1, live),
        _cross_correlation(residuals, np.nonzero(free)[0], basis),
        _counted("serial_correlation", _breusch_godfrey(residuals, basis) < LEVEL),
        _ranked("gamma_factors", _distance_from_gamma(factors)),
        _ranked("factor_persistence", _lag_one(_without(basis, factors))),
    ]
    return [check for check in checks if check]


def _refitted(deaths: Floats, expected: Floats, basis: Floats) -> Floats:
    """Each series' own trend, by one step of scoring from the model's."""
    information = np.einsum("kct,ti,tj->kcij", expected, basis, basis) + 0.1 * np.eye(
        basis.shape[1]
    ) / len(basis)
    score = ((deaths - expected) @ basis)[..., None]
    change = (np.linalg.inv(information) @ score)[..., 0] @ basis.T
    fitted = expected * np.exp(np.clip(change, -3, 3))
    return np.asarray(fitted * ((deaths.sum(-1) + _TINY) / fitted.sum(-1))[..., None])


def _without(basis: Floats, series: Floats) -> Floats:
    return series - series @ basis @ basis.T


def _covariances(ratios: Floats, live: NDArray[np.bool_]) -> Check | None:
    """Within a cause, each variance and covariance against its 5% and 95% quantiles."""
    outside = []
    for cause, cells in enumerate(live):
        series = ratios[:, cause, np.flatnonzero(cells)]
        for cell in range(series.shape[1]):
            products = np.einsum("hct,ht->hc", series[:, cell:], series[:, cell])
            low, high = np.quantile(products, [LEVEL, 1 - LEVEL], axis=0)
            outside.append((products < low) | (products > high))
    return _counted("covariances", np.concatenate(outside, axis=1)) if outside else None


def _cross_correlation(residuals: Floats, causes: Ints, basis: Floats) -> Check | None:
    """A t-test for each pair of series of different causes."""
    chosen = np.linspace(0, len(causes) - 1, min(len(causes), _MOST_PAIRED)).astype(int)
    pairs = causes[chosen, None] < causes[chosen]
    freedom = basis.shape[0] - basis.shape[1] - 1
    t = special.stdtrit(freedom, 1 - LEVEL / 2)
    critical = t / np.sqrt(freedom + t**2)
    units = _unit_length(residuals[:, chosen])
    rejected = np.array([np.abs((each @ each.T)[pairs]) > critical for each in units])
    return _counted("cross_correlation", rejected)


def _breusch_godfrey(residuals: Floats, basis: Floats) -> Floats:
    """P-values [history, series, order], by the F form. Residuals before the first year are 0."""
    years, regressors = basis.shape
    orders = np.arange(1, min(_HIGHEST_ORDER, (years - regressors) // 2) + 1)
    explained = np.empty((*residuals.shape[:2], len(orders)))
    for history, units in enumerate(_unit_length(residuals)):
        padded = np.pad(units, ((0, 0), (len(orders), 0)))
        lags = _without(basis, padded[:, np.arange(years) + len(orders) - orders[:, None]])
        lower = np.linalg.cholesky(lags @ lags.transpose(0, 2, 1) + 1e-10 * np.eye(len(orders)))
        explained[history] = (np.linalg.solve(lower, lags @ units[..., None]) ** 2)[..., 0].cumsum(
            1
        )
    left = np.clip(1 - explained, 0, 1)
    return np.asarray(special.betainc((years - regressors - orders) / 2, orders / 2, left))


def _distance_from_gamma(factors: Floats) -> Floats:
    """Kolmogorov-Smirnov, against the gamma with mean 1 and the values' own variance."""
    shape = 1 / (((factors - 1) ** 2).mean(axis=-1, keepdims=True) + _TINY)
    below = special.gammainc(shape, shape * np.sort(factors))
    years = factors.shape[-1]
    return np.asarray(np.abs(below - (np.arange(years) + 0.5) / years).max(axis=-1) + 0.5 / years)


def _lag_one(series: Floats) -> Floats:
    units = _unit_length(series)
    return np.asarray((units[..., 1:] * units[..., :-1]).sum(axis=-1))


def _unit_length(series: Floats) -> Floats:
    return np.asarray(series / (np.linalg.norm(series, axis=-1, keepdims=True) + _TINY))


def _counted(name: str, rejected: NDArray[np.bool_]) -> Check | None:
    """Judged by how many tests reject."""
    if not rejected.size:
        return None
    shares = rejected.reshape(len(rejected), -1).mean(axis=1)
    return _check(name, rejected[0].size, shares, shares)


def _ranked(name: str, statistics: Floats) -> Check | None:
    """One test for each factor, which rejects if it is large. Judged by the largest."""
    if not statistics.size:
        return None
    rejected = statistics > np.quantile(statistics, 1 - LEVEL, axis=0)
    scores = (statistics - statistics.mean(axis=0)) / (statistics.std(axis=0) + _TINY)
    return _check(name, statistics.shape[1], rejected.mean(axis=1), scores.max(axis=1))


def _check(name: str, tests: int, rejected: Floats, surprise: Floats) -> Check:
    p_value = float(np.mean(surprise >= surprise[0]))
    return Check(name, tests, float(1 - rejected[0]), float(1 - rejected[1:].mean()), p_value)
