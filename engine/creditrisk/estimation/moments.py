"""Matching of moments, from the paper's section 3: quick, rough, and the others' start."""

import numpy as np
from numpy.typing import NDArray

from engine.arrays import Floats
from engine.creditrisk.estimation.observations import Observations
from engine.creditrisk.model import TREND_REDUCTION, Parameters, inverse_laplace, laplace, trend

_HIGHEST_RATE = 0.99


def match_moments(data: Observations) -> Parameters:
    """Half a death is added to each count, so that a logarithm is finite and nearly unbiased."""
    origin = float(data.years[0])
    elapsed = trend(data.years, origin, origin, TREND_REDUCTION)
    deaths, population = _with_neighbours(data)
    seen = population > 0
    died = deaths.sum(axis=-1)

    crude = np.minimum((died + 0.5) / np.where(seen, population, 1), _HIGHEST_RATE)
    alpha, beta = _regress(inverse_laplace(crude), elapsed, seen)
    # The halves would swamp a sparse cell, so its level is set by its deaths in all the years.
    for _ in range(3):
        expected = population * laplace(alpha + beta * elapsed[:, None, None])
        alpha += np.log(np.maximum(died.sum(axis=0), 0.5) / expected.sum(axis=0))

    shares = (deaths + 0.5) / (died[..., None] + 0.5)
    u, v = _regress(np.log(shares), elapsed, seen[..., None])
    scores = np.exp(u + v * elapsed[:, None, None, None])
    fitted = (died[..., None] + 1e-9 * seen[..., None]) * scores / scores.sum(-1, keepdims=True)
    u += np.log(np.maximum(deaths.sum(axis=0), 0.5) / fitted.sum(axis=0))
    u -= u.max(axis=-1, keepdims=True)
    if not data.deaths[..., 0].any():
        u[..., 0], v[..., 0] = -40, v[..., 1:].mean(axis=-1)

    trends = Parameters.plain(origin, data.ages, alpha, beta, u, v, np.zeros(data.factors))
    return Parameters.plain(origin, data.ages, alpha, beta, u, v, _variances(data, trends))


def _with_neighbours(data: Observations) -> tuple[Floats, Floats]:
    """An age group that was never observed borrows the nearest that was, of its sex if it can."""
    known = np.argwhere(data.population.any(axis=0))
    sexes, groups = np.indices(data.population.shape[1:])[..., None]
    distance = 1000 * np.abs(sexes - known[:, 0]) + np.abs(groups - known[:, 1])
    sex, group = np.moveaxis(known[distance.argmin(axis=-1)], -1, 0)
    return data.deaths[:, sex, group], data.population[:, sex, group]


def _regress(values: Floats, elapsed: Floats, seen: NDArray[np.bool_]) -> tuple[Floats, Floats]:
    """Intercept and slope along the first axis, over the years seen."""
    time = elapsed.reshape(-1, *[1] * (values.ndim - 1))
    weight = seen / seen.sum(axis=0)
    mean_time = (weight * time).sum(axis=0)
    spread = (weight * (time - mean_time) ** 2).sum(axis=0)
    slope = (weight * (time - mean_time) * values).sum(axis=0) / np.maximum(spread, 1e-9)
    return (weight * values).sum(axis=0) - slope * mean_time, slope


def _variances(data: Observations, trends: Parameters) -> Floats:
    """Deaths over their expectation have variance 1 / expected + the factor's.

    The paper brings every year to the last by (3.5), and then takes the last year's Poisson
    variance for all of them. Each keeps its own here, and the fitted trend costs its freedom.
    """
    expected = trends.expected_deaths(data.years, data.population)[0, ..., 1:]
    seen = (data.population > 0)[..., None]
    years = seen.sum(axis=0)
    expected = np.where(seen, expected, 1)
    squares = (seen * (data.deaths[..., 1:] / expected - 1) ** 2).sum(axis=0)
    excess = squares / np.maximum(years - 2, 1) - (seen / expected).sum(0) / np.maximum(years, 1)
    weight = (years > 2) * trends.weights(data.years[-1])[0, 0, ..., 1:] ** 2
    pooled = (weight * excess).sum(axis=(0, 1)) / np.maximum(weight.sum(axis=(0, 1)), 1e-300)
    return np.asarray(np.maximum(pooled, 0))
