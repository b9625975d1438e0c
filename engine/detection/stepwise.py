"""Run lengths of a CUSUM that moves a step at a time, and the threshold for a given one.

The mean run from x is L(x) = 1 + E L(max(0, x + increment)), and 0 at or past the threshold.
This is solved at evenly spaced x, with L taken as a parabola between them. Straight lines would
add variance at each step, which swamps the real variance when steps are small.
"""

import math
from functools import lru_cache

import numpy as np
import scipy  # it loads optimize, which is slow, on first use
from scipy import special

from engine.arrays import Floats, kernel

# An alarm needs some evidence, however few false ones a tiny cohort could raise.
LOWEST_THRESHOLD = 1.0
_HIGHEST_THRESHOLD = 24.0
# Counted in expected deaths, the run length no longer depends on steps as small as this.
_SMALLEST_STEP = 0.02
_SUM_POINTS = 4096


def run_length(
    rho: float, threshold: float, step: float, spread: float = 0.0, level: float = 1.0
) -> float:
    """Mean expected deaths to an alarm from 0, with mortality at `level` times the basis.

    `step` is the expected deaths in a step. For a detector by amounts, `spread` is the squared
    coefficient of variation of the amounts, which are taken to be lognormal.

    >>> round(run_length(0.85, 2.73771, step=10), -1)
    1840.0
    """
    step = max(step, _SMALLEST_STEP)
    counted, chances = _weighted_deaths(step * level, spread)
    increments = counted * math.log(rho) - (rho - 1) * step / (1 + spread)
    # More where a death is a tiny part of the threshold.
    nodes = 201 if threshold < 100 * abs(math.log(rho)) else 601
    system = np.eye(nodes) - _transitions(increments, chances, threshold, nodes)
    try:
        steps = np.linalg.solve(system, np.ones(nodes))[0]
    except np.linalg.LinAlgError:
        return math.inf
    # Past about 1e13 steps, rounding decides the sign.
    return float(steps * step) if 0 < steps < 1e13 else math.inf


@lru_cache(maxsize=100_000)
def threshold_for(
    rho: float, step: float, deaths_between_alarms: float, spread: float = 0.0
) -> float:
    def excess(threshold: float) -> float:
        return min(10.0, math.log(run_length(rho, threshold, step, spread) / deaths_between_alarms))

    if (short := excess(LOWEST_THRESHOLD)) >= 0:
        return LOWEST_THRESHOLD
    # The run length grows about e times with each unit of threshold, and at first faster.
    high = min(LOWEST_THRESHOLD - short, _HIGHEST_THRESHOLD)
    while excess(high) < 0:
        if high >= _HIGHEST_THRESHOLD:
            return high
        high = min(high + 1, _HIGHEST_THRESHOLD)
    solved = round(float(scipy.optimize.brentq(excess, LOWEST_THRESHOLD, high, xtol=2e-3)), 3)
    # Whole deaths make the run length jump. Take the safe side of a jump.
    return solved if excess(solved) > -0.02 else solved + 0.005


@lru_cache(maxsize=256)
def _weighted_deaths(mean: float, spread: float) -> tuple[Floats, Floats]:
    """A step's deaths, weighted by amount in units that make their variance equal their mean."""
    scaled = mean / (1 + spread)
    reach = scaled + 9 * math.sqrt(scaled) + 12
    if not spread or scaled > 100:
        counts = np.arange(max(0, int(2 * scaled - reach)), int(reach) + 1, dtype=np.float64)
        chances = np.exp(counts * math.log(scaled) - scaled - special.gammaln(counts + 1))
    else:
        counts = np.linspace(0, 2 * reach + 20 * spread, _SUM_POINTS)
        sigma = math.sqrt(math.log1p(spread))
        # Each amount is shared between its two nearest points, which keeps the mean.
        z = (np.log(np.maximum(counts, 1e-300) * (1 + spread)) + sigma**2 / 2) / sigma
        excess = special.ndtr(sigma - z) / (1 + spread) - counts * special.ndtr(-z)
        beyond = np.concatenate([[1], -np.diff(excess) / counts[1], [0]])
        spectrum = np.fft.rfft(-np.diff(beyond), 2 * _SUM_POINTS)
        chances = np.fft.irfft(np.exp(mean * (spectrum - 1)))
        chances = np.append(chances[: _SUM_POINTS - 1], chances[_SUM_POINTS - 1 :].sum())
    kept = chances > 1e-15
    return counts[kept], chances[kept] / chances[kept].sum()


@kernel
def _transitions(increments: Floats, chances: Floats, threshold: float, nodes: int) -> Floats:
    moves = np.zeros((nodes, nodes))
    for start in range(nodes):
        for atom in range(len(increments)):
            end = max(0.0, start + increments[atom] * (nodes - 1) / threshold)
            if end < nodes - 1:
                # The three nearest nodes on the side that it moves towards, which keeps it stable.
                middle = int(end) + 1 if increments[atom] > 0 else math.ceil(end) - 1
                middle = min(max(middle, 1), nodes - 2)
                x = end - middle
                moves[start, middle - 1] += chances[atom] * x * (x - 1) / 2
                moves[start, middle] += chances[atom] * (1 - x * x)
                moves[start, middle + 1] += chances[atom] * x * (x + 1) / 2
    return moves
