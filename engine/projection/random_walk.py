"""Period indices continued as a random walk with drift."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from engine.arrays import Floats, Ints


@dataclass(frozen=True)
class Walk:
    path: Floats  # [index, year]: the fitted years, then the drift alone
    draws: Floats  # [draw, index, year]
    drift: Floats
    volatility: Floats


def continue_walk(
    fitted: Floats, drawn: Floats, seen: Ints, years: int, rng: np.random.Generator
) -> Walk:
    """Extend `fitted` [index, year] and its `drawn` versions to `years` in all.

    Only the years at the positions `seen` had data. Each draw has its own covariance and drift,
    from their posterior under Jeffreys' prior, so one index alone follows Student's t.
    """
    count, indices, _ = drawn.shape
    first, last = seen[0], seen[-1]
    ahead, gaps = np.arange(1, years - last), np.diff(seen)
    drift = (fitted[:, last] - fitted[:, first]) / (last - first)
    surprises = (np.diff(fitted[:, seen]) - drift[:, None] * gaps) / np.sqrt(gaps)
    scatter, freedom = surprises @ surprises.T + 1e-16 * np.eye(indices), len(gaps) - 1

    covariances = stats.invwishart.rvs(freedom, scatter, count, rng)
    roots = np.linalg.cholesky(np.reshape(covariances, (count, indices, indices)))
    drifts = (drawn[..., [last]] - drawn[..., [first]]) / (last - first)
    drifts += roots @ rng.standard_normal((count, indices, 1)) / np.sqrt(last - first)
    # Year by year, so that a longer horizon leaves the earlier years as they were.
    shocks = roots @ rng.standard_normal((len(ahead), count, indices)).transpose(1, 2, 0)
    future = drawn[..., [last]] + np.cumsum(drifts + shocks, axis=2)
    return Walk(
        np.hstack([fitted[:, : last + 1], fitted[:, [last]] + drift[:, None] * ahead]),
        np.concatenate([drawn[..., : last + 1], future], axis=2),
        drift,
        np.sqrt(scatter.diagonal() / freedom),
    )
