"""Page's CUSUM for Poisson deaths (El Karoui, Loisel and Salhi, 2017)."""

import math
from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats, kernel


@dataclass(frozen=True)
class DrawUp:
    """Where a detector stands after the last step. Steps are counted from 0."""

    value: float
    first_alarm: int | None
    # The likeliest first step of the new level: where the rise that set off the first alarm began.
    change: int | None


def log_likelihood(rho: float, deaths: Floats, expected: Floats) -> Floats:
    """Each step's evidence that mortality is `rho` times the basis."""
    return deaths * math.log(rho) - (rho - 1) * expected


def cusum(
    rho: float, deaths: Floats, expected: Floats, threshold: float | Floats, head_start: float = 0.0
) -> DrawUp:
    """The threshold may differ from step to step.

    >>> cusum(0.5, np.array([9.0, 0, 0, 0]), np.ones(4), threshold=1)
    DrawUp(value=1.5, first_alarm=2, change=1)
    """
    thresholds = np.full(len(deaths), threshold, dtype=np.float64)
    value, alarm, change = _draw_up(log_likelihood(rho, deaths, expected), head_start, thresholds)
    return DrawUp(value, alarm, change) if alarm >= 0 else DrawUp(value, None, None)


@kernel
def _draw_up(increments: Floats, value: float, thresholds: Floats) -> tuple[float, int, int]:
    alarm, change = -1, 0
    for step in range(len(increments)):
        value = max(0.0, value + increments[step])
        if alarm < 0:
            if value >= thresholds[step]:
                alarm = step
            elif value == 0:
                change = step + 1
    return value, alarm, change
