"""A detector's value after every step, for drawing. Both recursions have a closed form."""

import numpy as np

from engine.arrays import Floats
from engine.detection.cusum import log_likelihood
from engine.detection.mixture import Direction, log_likelihoods, log_stakes


def cusum_path(rho: float, deaths: Floats, expected: Floats, head_start: float = 0.0) -> Floats:
    """The evidence so far, less its lowest point below 0.

    >>> cusum_path(0.5, np.array([9.0, 0, 0, 0]), np.ones(4)).tolist()
    [0.0, 0.5, 1.0, 1.5]
    """
    total = head_start + np.cumsum(log_likelihood(rho, deaths, expected))
    return np.asarray(total - np.minimum.accumulate(np.minimum(total, 0)))


def mixture_path(direction: Direction, deaths: Floats, expected: Floats) -> Floats:
    """Each R sums, over the steps so far, expected deaths times the likelihood ratio since."""
    evidence = log_likelihoods(direction, deaths, expected)
    total = np.cumsum(evidence, axis=1)
    fresh = log_stakes(expected)
    logs = total + np.logaddexp.accumulate(fresh - (total - evidence), axis=1)
    return np.asarray(np.logaddexp(0, np.logaddexp.reduce(logs) - np.log(len(logs))))
