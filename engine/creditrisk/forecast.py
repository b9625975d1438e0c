"""The cause model's forecast: section 4.3 of Hirz, Schmock and Shevchenko (2018)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import optimize
from scipy.special import gammaincinv, gammaln, ndtr

from engine.arrays import Floats, Ints
from engine.creditrisk.model import Parameters
from engine.projection.surfaces import ProjectionError

PAPERS_GROWTH = 0.22
MOST_GROWTH = 10.0
LEAST_YEARS_TO_REFIT = 8
_REFITS = 5


@dataclass(frozen=True)
class Year:
    """One year's draws."""

    trend: Floats  # [draw, sex, age group]: the central death rate with every factor at 1
    weights: Floats  # [draw, sex, age group, K + 1]
    factors: Floats  # [draw, K + 1]

    @property
    def by_cause(self) -> Floats:
        return np.asarray(self.trend[..., None] * self.weights * self.factors[:, None, None])

    @property
    def total(self) -> Floats:
        return np.asarray(self.trend * np.einsum("dsak,dk->dsa", self.weights, self.factors))


def forecast_years(
    parameters: Parameters, years: Ints, last_fitted: int, growth: float, rng: np.random.Generator
) -> Iterator[Year]:
    """Factors are 1 in the fitted years, and then gamma with variance s2 (1 + growth h)^2.

    The variance that growth adds stands for a wrong trend, which does not pass after a year. So a
    normal copula makes that part last through each draw. Any one year is as in the paper.
    """
    lasting = rng.standard_normal((parameters.draws, parameters.factors))
    for year in years:
        factors = np.ones((parameters.draws, parameters.factors + 1))
        if year > last_fitted:
            variances = parameters.variances(year, last_fitted, growth)[:, 0]
            widening = 1 + growth * (year - last_fitted)
            score = rng.standard_normal(lasting.shape) + np.sqrt(widening**2 - 1) * lasting
            factors[:, 1:] = _gamma_at(score / widening, variances)
        q = parameters.q(year)[:, 0]
        trend = q if parameters.central else -np.log1p(-np.minimum(q, 0.9999))
        yield Year(trend, parameters.weights(year)[:, 0], factors)


def _gamma_at(normal: Floats, variances: Floats) -> Floats:
    scale = np.maximum(variances, 1e-12)
    return np.asarray(gammaincinv(1 / scale, ndtr(normal)) * scale)


def likeliest_growth(deaths: Floats, expected: Floats, variances: Floats, ahead: Floats) -> float:
    """The d that maximises (3.1) with all else fixed.

    Only each factor's total deaths in a year bear on it: they are negative binomial. The arrays
    have one entry for each such total.
    """

    def misfit(growth: float) -> float:
        shape = 1 / (np.maximum(variances, 1e-9) * (1 + growth * ahead) ** 2)
        ways = gammaln(shape + deaths) - gammaln(shape)
        odds = shape * np.log1p(expected / shape) + deaths * np.log(shape + expected)
        return float(np.sum(odds - ways))

    best = optimize.minimize_scalar(misfit, bounds=(0, MOST_GROWTH), method="bounded")
    return float(best.x) if best.fun < misfit(0) else 0.0


def estimate_growth(
    years: Ints, deaths: Floats, population: Floats, refit: Callable[[int], Parameters]
) -> float:
    """From how forecasts made within the data fared on the rest of it.

    `refit(n)` is the point estimate from the first n years. Up to five are made, from half of the
    years to all but three. `deaths` is [year, sex, age group, K + 1].
    """
    shortest, longest = max(LEAST_YEARS_TO_REFIT, len(years) // 2), len(years) - 3
    if longest < shortest:
        raise ProjectionError(
            f"it needs {LEAST_YEARS_TO_REFIT + 3} years, or else a given growth of variance"
        )
    trials = []
    for known in np.unique(np.linspace(shortest, longest, _REFITS).astype(int)):
        fitted, later = refit(int(known)), years[known:]
        expected = fitted.expected_deaths(later, population[known:])[0].sum(axis=(1, 2))[:, 1:]
        counted = deaths[known:].sum(axis=(1, 2))[:, 1:]
        ahead = (later - years[known - 1])[:, None]
        trials.append(
            np.reshape(np.broadcast_arrays(counted, expected, fitted.variance, ahead), (4, -1))
        )
    return likeliest_growth(*np.hstack(trials))
