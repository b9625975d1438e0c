"""How mortality varies along a scale, such as size of pension, with thin classes smoothed.

Deaths are Poisson. The log of a class's relative mortality is a level, plus a slope times its
position, plus a random walk along the scale. How much slope and walk there may be is not known, so
the fits under several priors are averaged by how well each explains the deaths. Each fit is
Laplace's approximation for a Gaussian process.
"""

from itertools import product

import numpy as np

from engine.arrays import Floats

# Standard deviations, for one unit of the scale. Half of the prior belief is in no gradient.
_SLOPES = (0.0, 0.05, 0.15, 0.4)
_WALKS = (0.0, 0.03, 0.08, 0.2)
_MOST_STEPS = 50


def relative_mortality(positions: Floats, deaths: Floats, expected: Floats) -> Floats:
    """For each class, against the average of all. Every class must expect some deaths.

    >>> even = np.array([1e4, 1e4])
    >>> relative_mortality(np.array([0.0, 4.0]), np.array([1.3e4, 0.7e4]), even).round(2).tolist()
    [1.3, 0.7]
    """
    if len(deaths) < 2 or not deaths.sum():
        return np.ones(len(deaths))
    expected = expected * (deaths.sum() / expected.sum())
    centred, along = (
        positions - np.average(positions, weights=expected),
        positions - positions.min(),
    )
    priors = list(product(_SLOPES, _WALKS))
    fits = [
        _fit(
            1 + slope**2 * np.outer(centred, centred) + walk**2 * np.minimum.outer(along, along),
            deaths,
            expected,
        )
        for slope, walk in priors
    ]
    evidence = np.array([log_likelihood for _, log_likelihood in fits])
    evidence[0] += np.log(len(priors) - 1)
    logs = np.average([each for each, _ in fits], axis=0, weights=np.exp(evidence - evidence.max()))
    return np.asarray(np.exp(logs) / np.average(np.exp(logs), weights=expected))


def _fit(covariance: Floats, deaths: Floats, expected: Floats) -> tuple[Floats, float]:
    """The likeliest logs, by Newton's method, and the log of the marginal likelihood."""
    # The logs are covariance @ dual, which needs no inverse of a covariance that may have none.
    dual = np.zeros(len(deaths))
    for _ in range(_MOST_STEPS):
        logs = covariance @ dual
        mean = expected * np.exp(logs)
        curvature = np.eye(len(deaths)) + mean[:, None] * covariance
        step = np.linalg.solve(curvature, deaths - mean - dual)
        if (longest := np.abs(covariance @ step).max()) < 1e-9:
            break
        dual = dual + step / max(1.0, longest)
    fitted = deaths @ logs - mean.sum() - dual @ logs / 2
    return logs, float(fitted - np.linalg.slogdet(curvature)[1] / 2)
