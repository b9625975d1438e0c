"""A detector that needs no rho: the Shiryaev-Roberts statistic, averaged over a range of them.

For each rho, R = (R + expected) * likelihood ratio. With no change, R less the deaths expected
so far is a martingale. So the mean number of expected deaths to an alarm is the mean of R at the
alarm: the barrier, times an overshoot that renewal theory gives (Pollak, 1987).
"""

import math
from functools import lru_cache
from typing import Literal

import numpy as np
from scipy import special

from engine.arrays import Floats, kernel
from engine.detection.cusum import DrawUp, log_likelihood

Direction = Literal["both", "down", "up"]

_DOWN = (0.5, 0.7, 0.8, 0.9, 0.95)
_UP = tuple(1 / rho for rho in _DOWN)
RHOS = {"down": _DOWN, "up": _UP, "both": _DOWN + _UP}
# The value is ln(1 + R / this), which starts at 0 and is on much the same scale as a CUSUM.
_UNIT = 100.0
_MOST_TERMS = 20_000


def mixture(
    direction: Direction, deaths: Floats, expected: Floats, threshold: float | Floats
) -> DrawUp:
    evidence = log_likelihoods(direction, deaths, expected)
    thresholds = np.full(len(deaths), threshold, dtype=np.float64)
    value, alarm = _run(evidence, log_stakes(expected), thresholds)
    if alarm < 0:
        return DrawUp(value, None, None)
    since = np.cumsum(evidence[:, alarm::-1], axis=1).max(axis=0)
    return DrawUp(value, alarm, alarm - int(np.argmax(since)))


def log_likelihoods(direction: Direction, deaths: Floats, expected: Floats) -> Floats:
    """By rho and step."""
    return np.array([log_likelihood(rho, deaths, expected) for rho in RHOS[direction]])


def log_stakes(expected: Floats) -> Floats:
    """The logarithm of what each step adds to R, in the value's unit."""
    return np.log(expected / _UNIT, out=np.full(len(expected), -np.inf), where=expected > 0)


def mixture_threshold(direction: Direction, step: float, deaths_between_alarms: float) -> float:
    """For `step` expected deaths at a time."""
    return math.log1p(deaths_between_alarms * _barrier_over_mean(direction, step) / _UNIT)


def mixture_run_length(direction: Direction, step: float, threshold: float) -> float:
    """Mean expected deaths to a false alarm."""
    return _UNIT * math.expm1(min(threshold, 500)) / _barrier_over_mean(direction, step)


@lru_cache(maxsize=4096)
def _barrier_over_mean(direction: Direction, step: float) -> float:
    return float(np.mean([_mean_undershoot_factor(rho, step) for rho in RHOS[direction]]))


def _mean_undershoot_factor(rho: float, step: float) -> float:
    """E exp(-overshoot) of the log-likelihood after a change, by Siegmund's series."""
    information = rho * math.log(rho) - (rho - 1)
    # Terms fall like exp(-n * step * information / 4). Smaller steps make almost no difference.
    return _series(rho, information, max(step, 60 / (information * _MOST_TERMS)))


@lru_cache(maxsize=65_536)
def _series(rho: float, information: float, step: float) -> float:
    n = np.arange(1, int(60 / (information * step)) + 3)
    break_even = np.floor(n * step * (rho - 1) / math.log(rho))
    few_before, few_after = (
        special.pdtr(break_even, n * step),
        special.pdtr(break_even, n * step * rho),
    )
    errors = few_before + 1 - few_after if rho < 1 else 1 - few_before + few_after
    return min(1.0, math.exp(-np.sum(errors / n)) / (information * step))


@kernel
def _run(evidence: Floats, stakes: Floats, thresholds: Floats) -> tuple[float, int]:
    logs = np.full(len(evidence), -np.inf)
    value, alarm = 0.0, -1
    for step in range(len(stakes)):
        highest = 0.0
        for k in range(len(logs)):
            logs[k] = np.logaddexp(logs[k], stakes[step]) + evidence[k, step]
            highest = max(highest, logs[k])
        # The value is at most ln 2 above that, and only matters at the end or near the threshold.
        if step < len(stakes) - 1 and (alarm >= 0 or highest + 0.7 < thresholds[step]):
            continue
        value = 0.0
        for k in range(len(logs)):
            value = np.logaddexp(value, logs[k] - math.log(len(logs)))
        if alarm < 0 and value >= thresholds[step]:
            alarm = step
    return value, alarm
