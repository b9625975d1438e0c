"""Futures that are assumed and not estimated. Each carries on from a fit's last year."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from engine.arrays import Floats
from engine.projection.surfaces import Projection, ProjectionError

_Q_LIMITS = (1e-9, 0.99)


def towards_target(fitted: Projection, target: Floats, year: int, until: int) -> Projection:
    """Each rate changes by a steady share a year to reach `target` in `year`, and stays there."""
    now, current = int(fitted.years[-1]), fitted.rates[:, -1:]
    if year <= now:
        raise ProjectionError(f"the target's year must be after the last fitted one, {now}")
    if (target <= 0).any():
        raise ProjectionError("a target rate is zero")
    travelled = np.minimum(np.arange(1, until - now + 1) / (year - now), 1)
    future = current * (target[:, None] / current) ** travelled
    return replace(fitted, rates=np.hstack([fitted.rates, future]), draws=None)


class Improvement(NamedTuple):
    """The defaults are the calibration of Leandro (2005)."""

    trend: float = 0.025
    trend_sd: float = 0.0025
    age_sd: float = 0.02


def improvement_walk(
    fitted: Projection, model: Improvement, until: int, rng: np.random.Generator
) -> Projection:
    """q(x, t) = q(x, t - 1) (1 - X(t) - Y(x, t)): X is a random walk, and Y independent noise."""
    assert fitted.draws is not None
    count, groups, _ = fitted.draws.shape
    ahead = until - int(fitted.years[-1])
    noise = rng.standard_normal((ahead, count, 1 + groups)).transpose(1, 2, 0)
    trend = model.trend + model.trend_sd * np.cumsum(noise[:, :1], axis=2)

    def carried_on(rates: Floats, falls: Floats) -> Floats:
        q = -np.expm1(-rates[..., -1:]) * np.cumprod(np.maximum(1 - falls, 0), axis=-1)
        return np.concatenate([rates, -np.log1p(-np.clip(q, *_Q_LIMITS))], axis=-1)

    return replace(
        fitted,
        rates=carried_on(fitted.rates, np.full(ahead, model.trend)),
        draws=carried_on(fitted.draws, trend + model.age_sd * noise[:, 1:]),
    )
