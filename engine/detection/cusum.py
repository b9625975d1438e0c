"""Page's CUSUM for Poisson deaths (El Karoui, Loisel and Salhi, 2017)."""

import math
from dataclasses import dataclass

from engine.arrays import Floats, kernel


@dataclass(frozen=True)
class DrawUp:
    """Where a CUSUM stands after the last step. Steps are counted from 0."""

    value: float
    first_alarm: int | None
    # The likeliest first step of the new level: where the rise that set off the first alarm began.
    change: int | None


@dataclass(frozen=True)
class Cusum:
    """Evidence that mortality has moved from the basis to `rho` times the basis.

    >>> import numpy as np
    >>> Cusum(rho=0.5, threshold=1).run(np.array([9.0, 0, 0, 0]), np.ones(4))
    DrawUp(value=1.5, first_alarm=2, change=1)
    """

    rho: float
    threshold: float
    head_start: float = 0.0

    def run(self, deaths: Floats, expected: Floats) -> DrawUp:
        log_likelihood = deaths * math.log(self.rho) - (self.rho - 1) * expected
        value, alarm, change = _draw_up(log_likelihood, self.head_start, self.threshold)
        return DrawUp(value, alarm, change) if alarm >= 0 else DrawUp(value, None, None)


@kernel
def _draw_up(increments: Floats, value: float, threshold: float) -> tuple[float, int, int]:
    alarm, change = -1, 0
    for step in range(len(increments)):
        value = max(0.0, value + increments[step])
        if alarm < 0:
            if value >= threshold:
                alarm = step
            elif value == 0:
                change = step + 1
    return value, alarm, change
