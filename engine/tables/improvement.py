"""Mortality improvement: the factor on q for each age and calendar year."""

import numpy as np

from engine.arrays import Floats

FIRST_YEAR, YEARS = 1800, 560
_YEAR = np.arange(FIRST_YEAR, FIRST_YEAR + YEARS)


def compound_factors(rates: Floats, first_year: int, base_year: int) -> Floats:
    """q(x, t) = q(x, t - 1) * (1 - rates[x, t - first_year]). Other years take the nearest rates.

    >>> factors = compound_factors(np.array([[0.5, 0.1]]), 2001, base_year=2000)
    >>> factors[0, 1999 - FIRST_YEAR : 2004 - FIRST_YEAR].round(9).tolist()
    [2.0, 1.0, 0.5, 0.45, 0.405]
    """
    yearly = rates[:, np.clip(_YEAR - first_year, 0, rates.shape[1] - 1)]
    logs = np.cumsum(np.log1p(-yearly), axis=1)
    return np.asarray(np.exp(logs - logs[:, [base_year - FIRST_YEAR]]))


def exponential_factors(trend: Floats, base_year: int, damping: float | None = None) -> Floats:
    """exp(-trend[x] * t), t years after the base; damped, t becomes d * arctan(t / d)."""
    elapsed = (_YEAR - base_year).astype(np.float64)
    return np.exp(-np.outer(trend, damping * np.arctan(elapsed / damping) if damping else elapsed))
