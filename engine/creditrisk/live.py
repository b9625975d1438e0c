"""What a book's deaths say of the factors, when only some of the deaths have a cause."""

import numpy as np

from engine.arrays import Floats
from engine.inference.gamma_poisson import Gamma

# A factor with no variance is 1 for certain, which no gamma distribution quite is.
_LEAST_VARIANCE = 1e-12


def coded_shares(coded: Floats, deaths: Floats) -> Floats:
    """The share of each step's expected deaths to set against the deaths that have a cause.

    The wait for a death counts only if that death has a cause. Waits are independent, so those
    that are kept join up into a Poisson process of the same rate, however the coded share moves,
    and nothing has to be estimated. The wait since the last death goes as that death did.

    >>> coded_shares(np.array([0, 1.0, 0, 0, 1, 0]), np.array([0, 1.0, 0, 1, 2, 0])).tolist()
    [1.0, 1.0, 0.0, 0.0, 0.5, 0.5]
    """
    steps = np.flatnonzero(deaths > 0)
    if not len(steps):
        return np.zeros(len(deaths))
    waits = np.diff(np.append(steps[:-1], len(deaths) - 1), prepend=-1)
    return np.repeat(coded[steps] / deaths[steps], waits)


def factor_posterior(variance: float, deaths: float, expected: float) -> Gamma:
    """Of one year's factor, whose prior has mean 1.

    >>> factor_posterior(0.01, deaths=130, expected=100)
    Gamma(alpha=230.0, beta=200.0)
    """
    weight = 1 / max(variance, _LEAST_VARIANCE)
    return Gamma(weight, weight).updated(deaths, expected)
