"""The joint mode of the parameters and the factors' yearly values: (3.2) and (3.3).

With r = 1 / variance, a factor adds r log r - log Gamma(r) + (r - 1) log L - r L to the log
posterior each year. Its derivative by L, with the Poisson terms, gives (3.2); that by r gives

    digamma(r) - log r = mean over the years of (1 + log L - L).                        (3.3)
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import digamma

from engine.arrays import Floats
from engine.creditrisk.estimation.posterior import Posterior
from engine.creditrisk.model import Parameters
from engine.inference.mode import Mode, Whitening, climb

_SHAPES = np.geomspace(1e-2, 1e9, 250)


@dataclass(frozen=True)
class JointMode:
    parameters: Parameters
    # By factor. Where False, (3.3) has no root and the variance is that of the mode of (3.1).
    solved: list[bool]
    found: bool


def factor_modes(deaths: Floats, expected: Floats, variance: Floats) -> Floats:
    """(3.2), from totals [year, K]; 0 where it would be negative."""
    return np.asarray(np.maximum(1 + variance * (deaths - 1), 0) / (1 + variance * expected))


def solve_variance(deaths: Floats, expected: Floats) -> float | None:
    """The variance that meets (3.2) and (3.3) together, from one factor's totals by year.

    The joint density also rises without limit as the variance nears 0. That spike is no estimate,
    so this is the proper peak before it, and None if the factor is too faint to have one.
    """
    deaths, expected = deaths[expected > 0], expected[expected > 0]

    def slope(shape: float) -> float:
        gap = (deaths - 1 - expected) / (shape + expected)
        return float(np.mean(np.log1p(gap) - gap) - digamma(shape) + np.log(shape))

    shapes = _SHAPES[deaths.min() + _SHAPES > 1.001]
    rising = np.array([slope(shape) > 0 for shape in shapes])
    for peak in np.flatnonzero(rising[:-1] & ~rising[1:]):
        return float(1 / brentq(slope, shapes[peak], shapes[peak + 1], rtol=1e-12))
    return None


def joint_mode(posterior: Posterior, start: Mode) -> JointMode:
    """Alternates between the variances and the rest, from the mode of (3.1)."""
    data, kept = posterior.data, ~posterior.spreads
    parameters = posterior.parameters(start.point)
    marginal = variances = parameters.variance[0]
    whitening = Whitening.of(start.point[kept], start.curvature[np.ix_(kept, kept)])
    deaths = data.deaths[..., 1:].sum(axis=(1, 2))
    solved = [True] * data.factors
    for _ in range(100):
        expected = parameters.expected_deaths(data.years, data.population)[0].sum(axis=(1, 2))
        before, variances = variances, marginal.copy()
        for k in np.flatnonzero(solved):
            variance = solve_variance(deaths[:, k], expected[:, k + 1])
            solved[k], variances[k] = variance is not None, variance or marginal[k]
        held = Posterior(data, posterior.family, posterior.smoothing, variances)
        point, reached = climb(held, whitening, steps=300)
        whitening, parameters = replace(whitening, centre=point), held.parameters(point)
        if reached and np.allclose(variances, before, rtol=1e-5, atol=0):
            return JointMode(parameters, solved, True)
    return JointMode(parameters, solved, False)
